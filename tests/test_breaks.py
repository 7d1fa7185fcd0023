"""Each slip of break_formulas.py must make its test give a wrong result. `-k ferry` runs one of them."""

from functools import cache
from pathlib import Path

import pytest

from tests.break_formulas import BREAKS, ROOT, broken_text, run_test

CES = BREAKS["CES"]
run_unbroken = cache(run_test)


@pytest.mark.parametrize("slip", BREAKS.values(), ids=BREAKS)
def test_each_break_applies_and_names_a_test_that_the_suite_collects(slip):
    compile(broken_text(slip), slip.file, "exec")
    file, name = slip.test.split("::")
    assert Path(file).match("test_*.py")
    assert f"def {name.partition('[')[0]}(" in (ROOT / "tests" / file).read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("slip", BREAKS.values(), ids=BREAKS)
def test_each_break_is_caught(slip):
    unbroken = run_unbroken(slip.test)
    assert unbroken.verdict == "passed", unbroken.output
    broken = run_test(slip.test, slip)
    assert broken.verdict == "wrong result", broken.output


@pytest.mark.slow
@pytest.mark.parametrize(
    ("slip", "verdict"),
    [
        pytest.param(CES._replace(wrong=CES.right.replace("1 -", "1.0 -")), "passed", id="harmless edit"),
        pytest.param(CES._replace(wrong=CES.right.replace("sigma", "sgima")), "crashed", id="typo"),
        pytest.param(
            CES._replace(right="import kernel", wrong="import kernle"), "not run", id="import error"
        ),
        pytest.param(CES._replace(test="economy/test_ces.py::test_absent"), "not run", id="missing test"),
        pytest.param(CES._replace(test="economy/test_ces.py"), "not run", id="many tests"),
    ],
)
def test_nothing_but_a_wrong_result_counts_as_caught(slip, verdict):
    outcome = run_test(slip.test, slip)
    assert outcome.verdict == verdict, outcome.output


@pytest.mark.slow
def test_a_break_is_caught_without_fork_and_its_kernel_is_not_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("NUMBA_CACHE_LOCATOR_CLASSES", raising=False)  # which could overrule the folder
    outcome = run_test(CES.test, CES, "spawn")
    assert outcome.verdict == "wrong result", outcome.output
    assert not list(tmp_path.rglob("*.nb?"))
