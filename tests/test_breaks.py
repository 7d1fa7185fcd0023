import pytest

from tests.break_formulas import BREAKS, broken_text


@pytest.mark.parametrize("name", BREAKS)
def test_each_break_still_applies_and_leaves_valid_code(name):
    assert BREAKS[name].wrong in broken_text(BREAKS[name])
    compile(broken_text(BREAKS[name]), BREAKS[name].file, "exec")
