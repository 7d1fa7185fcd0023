"""The options for estimation, through whole runs with and without a network."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fixedlink
from fixedlink.errors import InputError
from tests.study.generated import write_coupled
from tests.study.test_skims import REGIONS, write_matrix_study

EXPORT = {"economy.export_interregional_table": True}
READ = {"economy.interregional_table": "irio.csv"}


def run(study, *overrides, folder=None):
    return fixedlink.run(study, folder, overrides={k: v for own in overrides for k, v in own.items()})


def project(results):
    return next(iter(results.projects.values()))


@pytest.fixture(params=[write_matrix_study, write_coupled])
def either(request, tmp_path):
    return request.param(tmp_path)


@pytest.fixture
def study(tmp_path):
    return write_matrix_study(tmp_path)


@pytest.fixture
def table(study):
    return run(study, EXPORT).tables["interregional_table"].set_index(["origin", "item"])


@pytest.mark.parametrize("write", [write_matrix_study, write_coupled])
@pytest.mark.parametrize("accounts", [{}, {"foreign": False}, {"awkward": True}])
def test_an_exported_table_read_back_gives_the_same_results(write, accounts, tmp_path):
    study, unit = write(tmp_path, **accounts), {"economy.unit": 1.25}
    first = run(study, unit, EXPORT, folder=tmp_path / "out")
    (tmp_path / "out" / "interregional_table.csv").rename(tmp_path / "irio.csv")
    text = study.read_text(encoding="utf-8").replace('activity = "activity.csv"\n', "")
    study.write_text(text.replace("decay = { value = 1.2 }\n", ""), encoding="utf-8")
    second = run(study, unit, READ)
    assert_allclose(project(second).regions.ev, project(first).regions.ev, rtol=1e-6)
    assert_allclose(project(second).trade.value_after, project(first).trade.value_after, rtol=1e-8)
    assert [note for note in second.notes if note.kind == "repair" and "irio" in note.text] == []


def test_the_export_sums_to_the_national_table(study, table):
    national = pd.read_csv(study.with_name("io_table.csv"), index_col=0)
    summed = table.groupby("item").sum().T.groupby(lambda name: name.split(":")[-1]).sum().T
    summed = summed.rename(columns={"final_demand": "households", "fixed_demand": "stocks"})
    assert_allclose(summed.loc[national.index, national.columns[:-1]], national.iloc[:, :-1])


def test_margins_are_fitted_to_the_tables_own_trade_in_any_order(study, table):
    table.iloc[::-1, ::-1].to_csv(study.with_name("irio.csv"))
    found = run(study, READ, {"economy.margin": {"form": "exponential"}}).tables["decay"]
    assert found.margin_rate.tolist() == pytest.approx([0.004] * 4)


def test_a_region_may_spend_more_than_it_earns_and_a_small_gap_is_repaired(study, table):
    plain = project(run(study)).regions.income
    table.loc[("east", "bulk"), ["west:final_demand", "east:final_demand"]] += [1e6, -1e6]
    table.loc[("", "labour"), "west:bulk"] += 100
    table.to_csv(study.with_name("irio.csv"))
    results = run(study, READ)
    assert_allclose(project(results).regions.income - plain, [1e6, 0, -1e6], atol=1)
    assert any(note.kind == "repair" and "by up to 100." in note.text for note in results.notes)


@pytest.mark.parametrize(
    ("row", "column", "value", "words"),
    [
        (("", "labour"), "west:bulk", 0.0, "the row of bulk in west sums to"),
        (("", "labour"), "west:final_demand", 1.0, "only sectors may pay factors"),
        (("east", "bulk"), "west:fixed_demand", -1e9, "west buys .* of bulk from east"),
        (("east", "bulk"), "wset:bulk", 1.0, "Did you mean 'west:bulk'"),
        (("north", "bulk"), "west:bulk", 1.0, "row 21: origin is 'north'"),
        (("", "wages"), "west:bulk", 1.0, "item is 'wages'"),
    ],
)
def test_a_faulty_table_is_refused(study, table, row, column, value, words):
    cells = table.to_dict("index")
    cells.setdefault(row, {})[column] = value
    pd.DataFrame.from_dict(cells, "index").to_csv(study.with_name("irio.csv"), index_label=["origin", "item"])
    with pytest.raises(InputError, match=words):
        run(study, READ)


def test_a_local_sector_cannot_trade_in_the_table(study, table):
    table.to_csv(study.with_name("irio.csv"))
    with pytest.raises(InputError, match="A local sector cannot trade"):
        run(study, READ, {"economy.local_sectors": ["parts"]})


def test_a_local_sector_stays_at_home_and_the_project_is_worth_less(either):
    local = project(run(either, {"economy.local_sectors": ["bulk"]}))
    away = local.trade[(local.trade.sector == "bulk") & (local.trade.origin != local.trade.destination)]
    assert away.value_after.sum() == 0
    assert 0 < local.summary["ev"] < project(run(either)).summary["ev"]


def test_two_stages_with_a_group_to_each_region_are_the_direct_estimate(study):
    """Each must be one zone too, or the first stage would see only mean costs."""
    staged = run(study, {"economy.estimation": "two_stage", "regions.group": "region"})
    assert_allclose(project(staged).regions.ev, project(run(study)).regions.ev, rtol=1e-6)


def test_the_fit_table_measures_the_gap_to_what_was_observed(study):
    plain = project(run(study))
    trade = plain.trade.assign(value=2 * plain.trade.value_before)
    trade.to_csv(study.with_name("seen.csv"), index=False)
    pd.DataFrame({"bulk": [5e7, np.nan, 3e7]}, REGIONS).to_csv(study.with_name("made.csv"), index_label="id")
    keys = {"observed_trade": "seen.csv", "observed_output": "made.csv", "margin": {"form": "exponential"}}
    tables = run(study, {f"economy.{key}": value for key, value in keys.items()}).tables
    assert tables["decay"].margin_rate.tolist() == pytest.approx([0.004] * 4)
    fit = tables["fit"][tables["fit"].sector.isna()].set_index("quantity")
    assert fit.cells.tolist() == [2, 12, 12, 36, 24]
    assert_allclose(fit.iloc[1:][["correlation", "error_percent"]], [[1, 50]] * 4)
    weight = pd.read_csv(study.with_name("activity.csv")).bulk
    made = pd.read_csv(study.with_name("io_table.csv")).bulk.sum() * (1 - weight[1] / weight.sum())
    assert fit.loc["output", ["observed", "modelled"]].tolist() == pytest.approx([8e7, made])


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("estimation", "two_stage", "regions.group"),
        ("local_sectors", ["bluk"], "Did you mean 'bulk'"),
        ("local_sectors", ["transport"], "the transport_sector"),
        ("local_sectors", ["bulk", "parts", "services", "transport"], "lists every sector"),
        ("observed_output", "io_table.csv", "no column holds the ids in"),
    ],
)
def test_options_that_make_no_sense_are_refused(tmp_path, key, value, words):
    with pytest.raises(InputError, match=words):
        run(write_coupled(tmp_path), {f"economy.{key}": value})


def test_without_a_network_a_mean_haul_is_measured_between_the_regions_centres(study):
    keys = {
        "economy.margin": {"form": "power"},
        "economy.decay": {"value": 1.0, "mean_haul_km": {"bulk": 40}},
    }
    with pytest.raises(InputError, match="needs lengths in km"):
        run(study, keys)
    regions = pd.read_csv(study.with_name("regions.csv"))
    regions.assign(lon=15.0 + regions.index, lat=59.0).to_csv(study.with_name("regions.csv"), index=False)
    results = run(study, keys, {"skims": {"coordinates": True}})
    bulk = results.tables["decay"].set_index("sector").loc["bulk"]
    assert bulk.fitted and bulk.mean_haul_km == pytest.approx(40)
    assert bulk.margin_rate == pytest.approx(bulk.decay / 3)
