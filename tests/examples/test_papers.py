"""The two published models, run from the command line.

`figures/` holds each paper's printed figures, and those of an independent solver on the same inputs.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fixedlink
from tests.test_cli import command

EXAMPLES = Path(__file__).parents[2] / "examples"
FIGURES = {
    case: json.loads((Path(__file__).parent / "figures" / f"{case}.json").read_text("utf-8"))
    for case in ("broecker1998", "sundberg_static")
}
SCENARIOS = [(case, name) for case, own in sorted(FIGURES.items()) for name in own["computed"]["scenarios"]]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("papers")
    for case in FIGURES:
        done = command("run", EXAMPLES / case / "study.toml", "--output", folder / case)
        assert done.returncode == 0, done.stderr
    return folder


def ours(folder, when="after"):
    """Return a project's tables under the names that the figures use."""
    regions, sectors, trade = (
        pd.read_csv(folder / f"{name}.csv") for name in ("regions", "sectors", "trade")
    )
    count, factors = len(regions), regions.filter(regex="^factor_price_change")

    def level(column, change):
        return np.asarray(column) * (1 + np.asarray(change) / 100 * (when == "after"))

    def by_sector(name):
        return sectors[f"{name}_{when}"].to_numpy().reshape(count, -1)

    income = level(regions.income, regions.income_change_percent)
    index = level(regions.consumer_price, regions.consumer_price_change_percent)
    found = {
        "output_price_by_region_sector": by_sector("price"),
        "pool_price_by_region_sector": by_sector("pool_price"),
        "output_by_region_sector": by_sector("output"),
        "export_value_by_region_sector": by_sector("exports"),
        "import_value_by_region_sector": by_sector("imports"),
        "factor_price_by_region_factor": level(regions.filter(regex="^factor_price_(?!change)"), factors),
        "income_by_region": income,
        "price_index_by_region": index,
        "utility_by_region": income / index,
        "trade_value_by_sector_origin_destination": np.moveaxis(
            trade[f"value_{when}"].to_numpy().reshape(count, count, -1), 2, 0
        ),
        "price_index_pct_above_region_1_by_region": 100 * (index / index[0] - 1),
        "rev_pct_by_region": regions.ev_percent,
        "real_income_pct_by_region": regions.ev_percent,
        "income_pct_by_region": regions.income_change_percent,
        "price_index_pct_by_region": regions.consumer_price_change_percent,
        "wage_pct_by_region": factors.iloc[:, 0],
        "capital_rent_pct_by_region": factors.iloc[:, 1],
    }
    if (folder / "border.csv").exists():
        border, output = (
            pd.read_csv(folder / "border.csv").iloc[0],
            pd.read_csv(folder / "country_sectors.csv"),
        )
        found["barrier_beta"] = border.barrier_factor
        found["trade_quota_pct"] = 100 * border[f"share_{when}"]
        found["output_pct_by_country_sector"] = output.output_change_percent.to_numpy().reshape(2, -1)
    return found


@pytest.mark.slow
@pytest.mark.parametrize(("case", "project"), SCENARIOS)
def test_every_figure_matches_an_independent_solver(results, case, project):
    computed = FIGURES[case]["computed"]
    scenario = {key: value for key, value in computed["scenarios"][project].items() if key != "barrier_beta"}
    for when, expected in (("before", computed["benchmark"]), ("after", scenario)):
        found = ours(results / case / project, when)
        for key, value in expected.items():
            rtol, atol = (0, 1e-7) if "_pct" in key else (1e-7, 0)
            assert_allclose(found[key], value, rtol, atol, err_msg=f"{key} {when}")


@pytest.mark.slow
def test_broeckers_printed_figures(results):
    published, found = (
        FIGURES["broecker1998"]["published"],
        ours(results / "broecker1998/halve_5_to_1", "before"),
    )
    for key, tolerance in published["absolute_tolerance"].items():
        assert_allclose(found[key], published[key], 0, tolerance, err_msg=key)


@pytest.mark.slow
def test_sundbergs_printed_figures(results):
    published, folder = FIGURES["sundberg_static"]["published"], results / "sundberg_static"
    tolerance, base = published["absolute_tolerance"], ours(folder / "bridge", "before")
    assert_allclose(
        base["barrier_beta"], published["section_4_text"]["barrier_beta"], 0, tolerance["barrier_beta"]
    )
    for project, table in (("bridge", "table_1_bridge"), ("barrier_halved", "table_2_barrier_halved")):
        found = ours(folder / project)
        for key, value in published[table].items():
            assert_allclose(found[key], value, 0, tolerance[table], err_msg=f"{table} {key}")
        output = published["table_4_output_pct_by_country_sector"][project]
        assert_allclose(found["output_pct_by_country_sector"], output, 0, tolerance[f"table_4_{project}"])
    for project, quota in published["table_3_trade_quota_pct"].items():
        found = base if project == "benchmark" else ours(folder / project)
        assert_allclose(found["trade_quota_pct"], quota, 0, tolerance["table_3_trade_quota_pct"])


def test_a_change_in_the_sum_of_the_countries_tables_is_refused():
    inputs = fixedlink.read(Path(__file__).parents[2] / "examples" / "sundberg_static" / "study.toml")
    inputs.accounts.io_table.iloc[0, 0] *= 2
    with pytest.raises(fixedlink.InputError, match="only the sum of the countries' tables"):
        fixedlink.run(inputs)
