"""The demo's data are what its README says."""

import json
import tomllib
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import fixedlink

FOLDER = Path(__file__).resolve().parents[2] / "examples" / "oresund"
TABLES = [pd.read_csv(FOLDER / f"io_{country}.csv", index_col=0) for country in ("sweden", "denmark")]
ACTIVITY = pd.read_csv(FOLDER / "activity.csv", index_col=0)
SECTORS = list(ACTIVITY)


@pytest.mark.parametrize("table", TABLES)
def test_each_table_balances_exactly_and_trades_65_percent_of_output_abroad(table):
    output, rows = table[SECTORS].sum(), table.loc[SECTORS]
    assert rows.sum(axis=1).tolist() == output.tolist()
    assert rows["exports"].tolist() == (-rows["imports"]).tolist()
    assert rows["exports"].to_numpy() == pytest.approx(0.65 * output.to_numpy(), abs=0.51)


def test_with_transport_put_back_into_services_the_figures_are_sundbergs(shared):
    case = json.loads((shared / "cases/oresund.json").read_text(encoding="utf-8"))["inputs"]

    def merged(frame):
        return frame.assign(services=frame["services"] + frame["transport"]).drop(columns="transport")

    tables = np.array([merged(merged(table).T).T for table in TABLES])
    keys = ("intermediate_use_by_country_good_sector", "factor_payments_by_country_factor_sector")
    assert tables[..., :5].tolist() == np.concatenate([case[key] for key in keys], axis=1).tolist()
    assert tables[:, :5, 5] == pytest.approx(np.array(case["final_demand_by_country_good"]), abs=1)
    assert merged(ACTIVITY).to_numpy().tolist() == case["employment_by_region_sector"]


@pytest.fixture(scope="module")
def results():
    return fixedlink.run(FOLDER / "study.toml")


def bridge_alone(overrides):
    study = tomllib.loads((FOLDER / "study.toml").read_text(encoding="utf-8"))
    only = {"projects": {"bridge": study["projects"]["bridge"]}}
    return fixedlink.run(FOLDER / "study.toml", overrides=only | overrides)


@pytest.mark.slow
def test_a_newcomers_first_run_draws_no_warning(results):
    assert [note.text for note in results.notes if note.kind == "warning"] == []


@pytest.mark.slow
def test_twice_the_zones_move_the_bcr_by_under_three_percent(results):
    coarse, fine = results.projects["bridge"], bridge_alone({"zones.count": 120}).projects["bridge"]
    assert [len(project.tables["zones"]) for project in (coarse, fine)] == [60, 120]
    assert fine.summary["bcr"] == pytest.approx(coarse.summary["bcr"], rel=0.03)


@pytest.mark.slow
def test_five_percent_of_trade_crosses_the_strait_and_halving_the_barrier_helps_every_region(results):
    bridge, halved = results.projects["bridge"], results.projects["bridge_and_half_barrier"]
    trade, danish = bridge.trade, ["Copenhagen", "West Zealand"]
    crossing = trade.value_before[trade.origin.isin(danish) != trade.destination.isin(danish)].sum()
    abroad = 2e6 * sum(table["exports"].sum() for table in TABLES)
    # Charging the freight bill moves a little of the trade in transport.
    assert crossing / (trade.value_before.sum() + abroad) == pytest.approx(0.05, abs=1e-4)
    assert (halved.regions.ev > bridge.regions.ev).all()


@pytest.mark.slow
def test_the_barrier_is_the_border_effect_in_the_table_of_trade():
    """In a gravity model, the odds of trading at home rise by `β^(2 (σ − 1))`, and here σ is 6.

    That holds between zones, whose balancing factors cancel, so each region is one zone here. Such zones
    hold no short trips, so the private decay is given and not fitted.
    """
    coarse = {"zones.count": len(ACTIVITY), "users.private.demand.decay": {"form": "power", "value": 2.0}}
    results = bridge_alone(coarse)
    no_barrier = bridge_alone(coarse | {"economy.barrier": {"factor": 1.0}})

    def odds(run):
        value = run.projects["bridge"].trade.set_index(["origin", "destination", "sector"]).value_before
        value = value.sort_index()
        at_home = value["Malmö", "Malmö"] * value["Copenhagen", "Copenhagen"]
        return at_home / (value["Malmö", "Copenhagen"] * value["Copenhagen", "Malmö"])

    barrier = results.calibration["barrier"]
    implied = (odds(results) / odds(no_barrier)) ** (1 / 10)
    assert implied.tolist() == pytest.approx([barrier] * len(SECTORS), 1e-5)
    assert barrier > 1.01


@pytest.mark.slow
def test_the_barrier_is_below_sundbergs(results):
    """His 1.17 also stands for the ferries' fares and waits, which are costs here."""
    assert 1 < results.calibration["barrier"] < 1.17


def test_every_town_lies_in_its_region():
    places = pd.read_csv(FOLDER / "places.csv")
    regions = gpd.read_file(FOLDER / "regions.shp").set_index("region").to_crs(4326)
    towns = gpd.GeoSeries.from_xy(places["lon"], places["lat"], crs=4326)
    assert regions.loc[places["region"]].contains(towns, align=False).all()


@pytest.mark.slow
def test_the_bridge_joins_two_labour_markets_and_a_sample_of_pairs_finds_the_same(results):
    bridge = results.projects["bridge"]
    commuters = bridge.tables["commuting"].set_index(["origin", "destination"]).loc["Malmö", "Copenhagen"]
    assert [commuters.workers_before, commuters.workers_after] == pytest.approx(
        [600, 900], 0.03
    )  # the guide's
    sampled = bridge_alone({"solver.pairs": 3000}).projects["bridge"].summary
    assert sampled["sampling_error"] > 0
    assert sampled["waterfall"]["agglomeration"] == pytest.approx(
        bridge.summary["waterfall"]["agglomeration"], 0.05
    )
