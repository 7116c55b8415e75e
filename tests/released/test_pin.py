import json

import pytest

from tests.released.figures import differences
from tests.released.pin import CASES, PINNED, present_figures


@pytest.mark.parametrize("case", CASES)
def test_no_figure_moves_by_accident(case):
    moved = differences(json.loads(PINNED.read_text())[case], present_figures(case))
    assert moved == {}, "if this is meant, run `python -m tests.released.pin`"
