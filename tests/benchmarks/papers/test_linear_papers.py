"""The experiments of Perel'man, Tenno and Gritsyuk on a few seeds, against the reference figures."""

import sys

import pytest

from benchmarks.papers import __main__ as command
from benchmarks.papers import gritsyuk, perelman, tenno


@pytest.mark.parametrize("setting", perelman.REFERENCE)
def test_perelman(setting):
    assert perelman.score(*setting, seeds=10) == pytest.approx(perelman.REFERENCE[setting], rel=0.2)


@pytest.mark.parametrize("variant", tenno.REFERENCE)
def test_tenno(variant):
    ours, reference = tenno.score(variant, seeds=3), tenno.REFERENCE[variant]
    assert ours.squared_error == pytest.approx(reference.squared_error, rel=0.06)
    assert ours.coverage == pytest.approx(reference.coverage, abs=0.02)


def test_gritsyuk():
    assert [round(bound, 4) for bound in (gritsyuk.FLOOR, gritsyuk.CEILING)] == [0.0112, 10.6205]
    found = gritsyuk.eigenvalues(gritsyuk.inputs(seed=0))
    assert gritsyuk.FLOOR < found.min() < 0.02
    assert found.max() == pytest.approx(gritsyuk.CEILING, rel=1e-9)
    by_projection, by_clipping = gritsyuk.harmed(100)
    assert by_projection == 0 < by_clipping


def test_the_command_prints_a_table_and_draws_a_plot(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["papers", "--only", "tenno", "--images", str(tmp_path)])
    command.main()
    assert "| exact | 0.26" in capsys.readouterr().out
    assert (tmp_path / "tenno.png").read_bytes().startswith(b"\x89PNG")
