import os
import shutil
import subprocess
from dataclasses import asdict, replace
from io import BytesIO

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fixedlink.appraisal.cash_flow import CashFlow, discount_factors, worth_of
from fixedlink.report.verdict import WORTH_LABELS
from fixedlink.report.workbook import MOST_ROWS, workbook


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


@pytest.mark.slow
def test_libreoffice_finds_the_same_verdict_also_at_other_rates(results, tmp_path):
    if not (soffice := shutil.which("soffice")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("LibreOffice (soffice) is not installed.")
    edits = {
        "same": {},
        "rate": {"F5": 0.07},
        "bands": {"F6": 2028, "E10": 25, "F10": 0.01, "E12": 4, "F12": 0.05},
        "none": {"E9": None, "F9": None},
        "half": {"E10": 20},
    }
    for name, cells in edits.items():
        book = opened(appraised(results))  # openpyxl drops the stored values, so all must be calculated
        for cell, value in cells.items():
            book["Cash flow bridge"][cell] = value
        book.save(tmp_path / f"{name}.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [soffice, profile, "--headless", "--convert-to", "xlsx", "--outdir", tmp_path / "out"]
    subprocess.run([*command, *tmp_path.glob("*.xlsx")], check=True, capture_output=True, timeout=180)
    found = {
        name: live(openpyxl.load_workbook(tmp_path / f"out/{name}.xlsx", data_only=True)) for name in edits
    }
    assert found["same"] == expected(appraised(results))
    assert found["rate"] == expected(appraised(results, rate=0.07))
    assert found["bands"] == expected(
        appraised(results, bands=[(4, 0.05), (10, 0.03), (25, 0.01)], start=2028)
    )
    assert found["none"] == expected(appraised(results, bands=[]))
    assert found["half"]["npv"] == "#N/A"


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
