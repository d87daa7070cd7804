"""Working outputs are dropped, and come back with the same bytes or not at all."""

from unittest.mock import patch

import pytest

from driftline.estimators import engine
from driftline.pipelines.cache import ledger
from driftline.pipelines.cache.ledger import SAMPLES, STATE, Ledger, Step, read_records
from driftline.pipelines.cache.store import Damaged
from tests.pipelines.sites import START, Site

pytestmark = pytest.mark.usefixtures("no_history")


class Chain:
    """Steps whose state is the one before and a letter more."""

    def __init__(self, folder, length, letter=b"a"):
        self.ledger, self.computed = Ledger(folder, lambda step: False), []
        self._length, self._letter = length, letter
        self.settle()

    def settle(self):
        self.records = []
        for position in range(self._length):
            step = Step("filtered", str(position))
            self.records.append(self.ledger.ensure(step, {}, lambda at=position: self._compute(at)))

    def state(self, position):
        return self.ledger.objects.get(self.records[position].outputs[STATE])

    def _compute(self, position):
        state = (self.state(position - 1) if position else b"") + self._letter
        self.computed.append(position)
        return {STATE: state, "rows": b"%d" % position}, {}


def thinned(folder, length, kept=()):
    chain = Chain(folder, length)
    for position in kept:
        chain.ledger.keep(chain.records[position], STATE)
    chain.ledger.collect_garbage()


def test_a_dropped_state_is_made_again_from_the_last_one_kept(tmp_path):
    thinned(tmp_path, 8, kept=[3])
    assert len(list((tmp_path / "objects").iterdir())) == 8 + 1
    chain = Chain(tmp_path, 8)
    chain.ledger.audit()
    chain.settle()
    assert chain.computed == []
    assert chain.state(6) == b"a" * 7 and chain.state(5) == b"a" * 6
    assert chain.computed == [4, 5, 6] and not chain.ledger.recomputed


def test_a_state_is_made_again_from_the_start_of_a_long_chain(tmp_path):
    thinned(tmp_path, 400)
    chain = Chain(tmp_path, 400)
    assert chain.state(399) == b"a" * 400 and chain.computed == list(range(400))


def test_all_steps_run_again_if_a_state_comes_out_otherwise(tmp_path):
    length, letter = 4, b"b"
    thinned(tmp_path, length)
    chain = Chain(tmp_path, length, letter)
    with pytest.raises(Damaged):
        chain.state(length - 1)
    chain.settle()
    assert [reason for _, reason in chain.ledger.recomputed] == ["damaged cache"] * length
    assert chain.state(length - 1) == letter * length


def test_samples_go_to_disk_only_when_memory_is_full_and_are_made_again_later(tmp_path, monkeypatch):
    monkeypatch.setattr(ledger, "_SAMPLE_BYTES_IN_MEMORY", 10)
    contents = [b"1111", b"2222", b"3333"]
    for _ in range(2):
        book = Ledger(tmp_path, lambda step: False)
        records = [
            book.ensure(Step("samples", str(at)), {}, lambda own=own: ({SAMPLES: own}, {}))
            for at, own in enumerate(contents)
        ]
        assert [book.objects.get(record.outputs[SAMPLES]) for record in records] == contents
        assert [path.read_bytes() for path in (tmp_path / "objects").iterdir()] == [b"3333"]
        book.close()


def test_a_night_needs_no_dropped_state_and_an_old_correction_ends_as_a_rebuild(tmp_path):
    site = Site(tmp_path, units=("a",), days=90, top='partition = "week"', lookahead="2d")
    site.run()
    (folder,) = site.out.glob("cache/units/*")
    states = [
        record.outputs[STATE]
        for step, record in sorted(read_records(folder).items())
        if step.stage == "filtered"
    ]
    kept = [at for at, name in enumerate(states) if (folder / "objects" / name).exists()]
    assert kept == [11, 12]  # the last partition is still growing, and has a bookmark instead

    site.export(90, 1)
    with patch.object(engine, "run_filters", wraps=engine.run_filters) as filtering:
        site.run()
    assert min(call.args[1][0] for call in filtering.call_args_list) > START.timestamp() + 89 * 86_400

    site.correct(60)
    out = site.run().out
    assert "filtered 5 partitions" in out and "damaged" not in out
    site.assert_clean()
