"""Each warning's advice, followed, gives a better answer, and the guide explains each code."""

import json
import re
from pathlib import Path

import advice
import pytest

from causal_notebooks.core.errors import CODES

ROOT = Path(__file__).parents[1]
RUNS = 4


def test_every_code_has_a_case_and_an_entry_in_the_guide():
    assert set(advice.CASES) == set(CODES) - {"uncoded"}
    cells = json.loads((ROOT / "nbs/guides/warnings.ipynb").read_text("utf-8"))["cells"]
    source = "".join(line for cell in cells for line in cell["source"])
    assert set(re.findall(r"^\| `([a-z-]+)` \|", source, re.M)) >= set(CODES)


def test_the_package_uses_every_code_and_no_other():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("causal_notebooks/**/*.py"))
    used = set(re.findall(r'Finding\(\s*"([a-z-]+)"', source))
    assert used == set(CODES) - {"uncoded"}


# Whether a match is slow depends on the machine, so test_match_bias lowers the limit instead.
@pytest.mark.parametrize("code", sorted(set(advice.CASES) - {"slow-match"}))
def test_following_the_advice_helps(code):
    found = advice.measure(code, RUNS, [advice.FAULTY, advice.MENDED])
    assert found["faulty_fired"] > 0.5 > found["mended_fired"]
    assert found["mended_loss"] < found["faulty_loss"]
