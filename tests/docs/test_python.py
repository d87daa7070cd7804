import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "python.md"


def test_the_examples_run_and_find_the_truth():
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)), names)
    assert names["second"].value[-1] == pytest.approx([3, 1], abs=0.05)
    assert names["heater"].value[-1] == pytest.approx([0.7, 99.5, 20], rel=0.01)
