import io
import re
from pathlib import Path

import pytest
from rich.console import Console

from fixedlink.report import sections, terminal
from fixedlink.results.summary import appraisal_of
from fixedlink.rounding import NOT_ASSESSED, money


def console(encoding="utf-8", **options):
    file = io.TextIOWrapper(io.BytesIO(), encoding=encoding, write_through=True)
    return Console(file=file, width=80, **options), lambda: file.buffer.getvalue().decode(encoding)


def test_the_answer_has_the_account_the_regions_the_verdict_and_the_warnings(results):
    screen, shown = console()
    terminal.show(results(), Path("out"), screen)
    for pattern in (
        r"million SEK a year",
        r"Consumer surplus: freight +40\.00 +41\.00",
        r"External benefit +not assessed",
        r"(?s)gain most.*East +\+52\.00.*lose most.*West +-2\.00 ",
        r"\(NPV\) +-1\.25 billion SEK",
        r"\(BCR\) +0\.50",
        r"Warning: Link -7 is over capacity",
        r"out.report\.html",
    ):
        assert re.search(pattern, shown()), pattern


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "utf-8"])
def test_names_are_never_markup_and_never_break_a_console(results, encoding):
    screen, shown = console(encoding)
    terminal.show(results(names=("[/bold]:smile:", "岐阜\x1b[2J"), title="[red]Öresund"), Path("[x]"), screen)
    assert all(text in shown() for text in ("[/bold]:smile:", "[red]", "[x]"))
    assert "\x1b" not in shown()


@pytest.mark.parametrize("encoding", ["ascii", "utf-8"])
@pytest.mark.parametrize("live", [False, True])
def test_progress_shows_the_stage_and_the_residual(encoding, live):
    screen, shown = console(encoding, force_terminal=live, _environ={"TERM": "xterm"})
    with terminal.progress(screen) as report:
        report("Reading", None)
        report("Solving [/ö]", 0.00123)
    assert re.search(r"(?s)Reading.*Solving \[/.\]: residual 1\.2e-03", shown())
    assert ("\x1b" in shown()) == live


def test_the_rows_of_the_account_add_up_to_its_totals(results):
    running, totals = 0.0, 0
    for row in sections.benefit_account(appraisal_of(results().projects["bridge"]), "SEK").rows[:-2]:
        if row.total:
            assert float(row.cells[0]) == running
            totals += 1
        elif row.cells[0] != NOT_ASSESSED:
            running += float(row.cells[0])
    assert totals == 2


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (None, "not assessed"),
        (0.0, "0 SEK"),
        (-1e-9, "0.000000 SEK"),
        (950, "950 SEK"),
        (1.7e12, "1.70 trillion SEK"),
    ],
)
def test_money(value, text):
    assert money(value, "SEK") == text
