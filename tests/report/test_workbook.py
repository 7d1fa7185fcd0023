import os
import shutil
import subprocess
from dataclasses import asdict, replace
from io import BytesIO

import numpy as np
import openpyxl
import pandas as pd
import pytest

import fixedlink
from fixedlink.appraisal.cash_flow import CashFlow, discount_factors, worth_of
from fixedlink.report.verdict import WORTH_LABELS
from fixedlink.report.workbook import MOST_ROWS, workbook
from tests.study.generated import write_conventional
from tests.study.test_business_case import TOLLED


def appraised(results, rate=0.04, bands=((10, 0.03),), start=2031, **options):
    year = np.arange(2030, 2070)
    operating = (year >= 2033) * 1.0
    costs = 4e8 * (1 - operating), 5e6 * operating, 2e8 * (year == 2069)
    benefits = 7e7 * operating * 1.01 ** (year - 2033), -2e6 * operating, 9e6 * operating
    flow = CashFlow(year, *costs, *benefits, discount_factors(year, start, rate, bands))
    discounting = {"discount_year": start, "opening_year": 2033, "closing_year": 2069, "discount_rate": rate}
    discounting["discount_bands"] = [{"after_years": after, "rate": later} for after, later in bands]
    made = results(**asdict(worth_of(flow, 2033, wider_assessed=True)), discounting=discounting, **options)
    next(iter(made.projects.values())).tables["cash_flow"] = pd.DataFrame(asdict(flow))
    return made


def opened(results, **options):
    return openpyxl.load_workbook(BytesIO(workbook(results)), **options)


def live(book):
    return {key: book["Cash flow bridge"].cell(row, 2).value for row, key in enumerate(WORTH_LABELS, 5)}


def expected(results):
    return pytest.approx({key: results.projects["bridge"].summary[key] for key in WORTH_LABELS}, rel=1e-9)


def recalculated(results, sheet, edits, folder):
    """Return, for each set of edits to a sheet, the workbook as LibreOffice calculates it."""
    if not (soffice := shutil.which("soffice")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("LibreOffice (soffice) is not installed.")
    for name, cells in edits.items():
        book = opened(results)  # openpyxl drops the stored values, so all must be calculated
        for cell, value in cells.items():
            book[sheet][cell] = value
        book.save(folder / f"{name}.xlsx")
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [soffice, profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "out"]
    subprocess.run([*command, *folder.glob("*.xlsx")], check=True, capture_output=True, timeout=180)
    return {name: openpyxl.load_workbook(folder / f"out/{name}.xlsx", data_only=True) for name in edits}


@pytest.mark.slow
def test_libreoffice_finds_the_same_verdict_also_at_other_rates(results, tmp_path):
    edits = {
        "same": {},
        "rate": {"F5": 0.07},
        "bands": {"F6": 2028, "E10": 25, "F10": 0.01, "E12": 4, "F12": 0.05},
        "none": {"E9": None, "F9": None},
        "half": {"E10": 20},
    }
    books = recalculated(appraised(results), "Cash flow bridge", edits, tmp_path)
    found = {name: live(book) for name, book in books.items()}
    assert found["same"] == expected(appraised(results))
    assert found["rate"] == expected(appraised(results, rate=0.07))
    assert found["bands"] == expected(
        appraised(results, bands=[(4, 0.05), (10, 0.03), (25, 0.01)], start=2028)
    )
    assert found["none"] == expected(appraised(results, bands=[]))
    assert found["half"]["npv"] == "#N/A"


@pytest.mark.slow
def test_libreoffice_finds_the_same_toll_finance_also_on_other_terms(tmp_path):
    roads, zones = [([(0, 0), (10, 0)], "road")], {"A": (0, 0), "B": (10, 0)}
    study = write_conventional(tmp_path, roads, zones, [("A", "B", 100)])
    debt = {"amount": 80, "rate": 0.05, "years": 3}
    terms = {"discount_rate": 0.08, "inflation": 0.02, "indexation": 0.01, "debt": debt}
    other = {
        "discount_rate": 0.03,
        "inflation": 0.04,
        "indexation": 0.06,
        "debt": {"amount": 50, "rate": 0.07, "years": 2},
    }
    keys = TOLLED | {"appraisal.ramp_up": [0.5]}
    runs = {
        name: fixedlink.run(study, overrides=keys | {"projects.p.finance": finance})
        for name, finance in (("same", terms), ("other", other))
    }
    edits = {"same": {}, "other": {"F5": 0.03, "F6": 0.04, "F7": 0.06, "F8": 50, "F9": 0.07, "F10": 2}}
    for name, book in recalculated(runs["same"], "Finance p", edits, tmp_path).items():
        sheet, project = book["Finance p"], runs[name].projects["p"]
        worth = [project.summary["finance"][key] for key in ("npv", "irr", "least_cover", "loan_life_cover")]
        assert [sheet.cell(row, 2).value for row in range(5, 9)] == pytest.approx(worth, 1e-6)
        cash = project.tables["finance"][
            ["year", "revenue", "running", "building", "net_cash", "debt_service"]
        ]
        years = list(sheet.iter_rows(sheet.max_row - len(cash) + 1, max_col=6, values_only=True))
        assert np.array(years) == pytest.approx(cash.to_numpy(), 1e-9)


def test_a_viewer_that_does_not_calculate_shows_the_verdict(results):
    assert live(opened(appraised(results), data_only=True)) == expected(appraised(results))
    assert all(formula.startswith("=") for formula in live(opened(appraised(results))).values())


def test_users_text_stays_text(results):
    book = opened(appraised(results, names=("=1+1", "012"), title="{=A1}", project="=[a]'" + "x" * 40))
    assert [cell.value for cell in book["regions"]["B"]] == ["region", "=1+1", "012"]
    with_formulas = {sheet.title for sheet in book for row in sheet for cell in row if cell.data_type == "f"}
    assert with_formulas == {"Cash flow =_a__xxxxxxxxxxx~1"}


def test_a_huge_table_is_left_out_and_named(results):
    book = opened(replace(results(), tables={"fit": pd.DataFrame({"a": range(MOST_ROWS + 1)})}))
    assert "fit" not in book
    assert any("CSV files: fit." in str(cell.value) for cell in book["Summary"]["A"])
