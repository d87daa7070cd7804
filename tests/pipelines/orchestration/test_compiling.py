import subprocess
import sys

import numba

from driftline.pipelines.runner.compiling import COMPILING, PHASE, Compilation, reporting_compilation
from driftline.pipelines.runner.workers import LocalWorkers


def test_only_a_call_that_compiles_is_reported():
    kernel, reports = numba.njit(lambda: 1), []

    def task(_):
        with reporting_compilation():
            return kernel()

    calls = LocalWorkers(1).map(task, "ab", heavy=False, on_progress=lambda *report: reports.append(report))
    assert dict(calls) == {"a": 1, "b": 1} and reports == [("a", COMPILING)]


UNIT = """
import sys
from driftline.pipelines.runner import update
update.is_recorded = lambda account: True
import driftline
assert driftline.run(sys.argv[1], workers=1, force=True).ok
print(sorted({"scipy.linalg", "scipy.special", "numba.np.arraymath", "sympy"} & sys.modules.keys()))
"""


def test_a_worker_that_finds_its_kernels_compiled_imports_no_compiler(site, no_history):
    site.run()
    assert subprocess.check_output([sys.executable, "-c", UNIT, site.plant], text=True) == "[]\n"


def test_the_phase_ends_with_the_first_unit_that_compiles_nothing():
    shown = []
    phase = Compilation(lambda *line: shown.append(line))
    phase.end("a")
    phase.note("b")
    phase.note("b")
    phase.end("b")
    assert shown == [(PHASE, 0, 1)]
    phase.end("c")
    phase.end()
    assert shown == [(PHASE, 0, 1), (PHASE, 1, 1)]
