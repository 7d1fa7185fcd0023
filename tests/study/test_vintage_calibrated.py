"""Vintages on a calibrated benchmark, through whole runs."""

from io import BytesIO

import numpy as np
import openpyxl
import pandas as pd
import pytest

import fixedlink
from fixedlink.errors import InputError
from fixedlink.report.charts import project_charts
from fixedlink.report.page import render_page
from fixedlink.report.workbook import workbook
from tests.study.generated import outcome, write_coupled
from tests.study.test_agents import TYPES
from tests.study.test_skims import write_matrix_study

THREE = {"economy.model": "vintage", "economy.vintages": 3}
BOOM = [{"region": "west", "sector": "bulk", "multiply": 1.5}]
PLANTS = """region,sector,vintage,capacity,labour,parts
east,bulk,new mill,1.2e7,0.2,0.05
west,parts,works,5e6,0.3,
east,bulk,old mill,4e7,0.9,0.05
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_matrix_study(tmp_path_factory.mktemp("vintages"))


def test_both_methods_agree_whatever_the_money_names_and_order(study, tmp_path):
    one = outcome(study.with_name("study.toml"), THREE)
    disguised = write_coupled(tmp_path, money=100.0, disguise=True)
    other = outcome(disguised, {"economy.vintages": 3, "solver.method": "iterate"})
    assert other.summary["ev"] == pytest.approx(100 * one.summary["ev"], rel=1e-5)
    assert {"benchmark", "walras", "carriers_bill", "null_project"} <= set(one.summary["checks"])
    assert abs(one.summary["waterfall"]["remainder"]) < 0.01 * one.summary["ev"]
    plants = one.tables["vintages"]
    assert plants["status_before"].tolist() == ["full", "full", "marginal"] * 12
    made = plants.groupby(["region", "sector"], sort=False)["output_after"].sum()
    assert made.to_numpy() == pytest.approx(one.tables["sectors"]["output_after"].to_numpy())


def test_turnover_is_reported_and_the_waterfall_explains_the_gain(study):
    shocks = {
        "projects.p.productivity": BOOM,
        "projects.p.endowments": [{"region": "east", "factor": "capital", "multiply": 1.1}],
    }
    results = fixedlink.run(study, overrides=THREE | shocks)
    project = results.projects["p"]
    plants, entry, turnover = (project.tables[key] for key in ("vintages", "entry", "turnover"))
    closed = plants[plants["output_after"] == 0]
    assert turnover["closures"].sum() == len(closed) > 0
    assert turnover["entries"].sum() == (entry["output_after"] > 0).sum() > 0
    assert turnover["jobs_closed"].sum() == pytest.approx(closed["jobs_before"].sum())
    full = plants[plants["quasi_rent_after"] > 1e-9]
    assert (full["status_after"] == "full").all() and (full["output_after"] == full["capacity_after"]).all()
    assert abs(project.summary["waterfall"]["remainder"]) < 0.03 * project.summary["ev"]

    chart = project_charts(project, "money")["salter"]
    assert chart.title == "Salter diagram: bulk in west"
    assert all((np.diff(own.y) >= 0).all() for own in chart.series)
    assert chart.series[-1].x == pytest.approx(turnover["output_after"][0])
    assert chart.title in render_page(results, {})
    sheet = openpyxl.load_workbook(BytesIO(workbook(results)))["Salter diagrams"]
    assert [sheet["B4"].value, sheet["C4"].value] == pytest.approx(
        [chart.series[0].x[1], chart.series[0].y[1]]
    )


def test_the_other_options_work_with_vintages(study):
    options = {"economy.migration": {"labour": 2}, "economy.household_types": TYPES}
    static, found = (outcome(study, options | own).summary for own in ({}, THREE))
    options_effect = found["ev"] - outcome(study, THREE).summary["ev"]
    assert abs(found["ev"] - static["ev"]) < abs(options_effect) / 4


def test_a_table_of_plants_is_reconciled_and_every_change_listed(study):
    study.with_name("plants.csv").write_text(PLANTS, "utf-8")
    results = fixedlink.run(study, overrides={"economy.vintages": "plants.csv"})
    plants, changes = results.projects["p"].tables["vintages"], results.tables["plant_adjustments"]
    assert plants["vintage"][:3].tolist() == ["new mill", "works", "old mill"]
    given = pd.read_csv(study.with_name("plants.csv")).set_index("vintage")
    for row in changes.itertuples():
        assert given.loc[row.vintage, row.item] == row.given
        given.loc[row.vintage, row.item] = row.used
    assert given["capacity"].to_numpy() == pytest.approx(plants["capacity_before"][:3].to_numpy())
    assert given["labour"].to_numpy() == pytest.approx(
        (plants.jobs_before / plants.output_before)[:3].to_numpy()
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLANTS.replace("labour", "labor"), "Did you mean 'labour'"),
        (PLANTS.replace("labour", "capital"), "'capital' is sunk"),
        (PLANTS.replace("old mill", "new mill"), "row 4.*name is taken"),
        (PLANTS.replace("5e6", "0"), "row 3.*positive"),
    ],
)
def test_a_faulty_table_is_refused(study, text, message):
    study.with_name("bad.csv").write_text(text, "utf-8")
    with pytest.raises(InputError, match=message):
        outcome(study, {"economy.vintages": "bad.csv"})


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"economy.monopolistic": {"parts": 8}}, "economy.monopolistic cannot"),
        ({"economy.unemployment": {"labour": 0.05}}, "economy.unemployment cannot"),
        ({"economy.mobile_factors": "capital"}, "capital in economy.mobile_factors cannot"),
        ({"economy.migration": {"capital": 1}}, "capital in economy.migration cannot"),
        ({"dynamics.model": "myopic"}, r"\[dynamics\] cannot"),
        ({"economy.capital_factor": "land"}, "no factor 'land'"),
        ({"economy.model": "static"}, "vintages belongs to a vintage economy"),
        ({"economy.vintages": 1}, "economy.vintages is 1"),
    ],
)
def test_what_does_not_go_with_vintages_is_refused_by_name(study, overrides, message):
    with pytest.raises(InputError, match=message):
        outcome(study, THREE | overrides)
