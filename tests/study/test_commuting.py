"""Commuting, housing and agglomeration: against a separate solver, the textbook, and their identities."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import fsolve

import fixedlink
from fixedlink.economy.calibration.commuting import CommutingData, LabourZones, estimate_commuting
from fixedlink.economy.data import CommutingTerms
from fixedlink.errors import Log
from fixedlink.numerics.ras import ras
from tests.study.generated import outcome, write_coupled

TWO_REGIONS = """
regions = { file = "regions.csv", id = "region" }
skims.users.commuters.file = "costs.csv"
projects.bridge.skims = [{ origin = "A", destination = "B", both_ways = true, set = 12 }]

[economy]
io_table = "table.csv"
unit = 1e6
activity = "activity.csv"
trade_cost = "freight"
decay.value = 0
elasticities.origins = 3

[economy.commuting]
users = "commuters"
table = "workers.csv"
elasticity = 4
road_share = 0.5
days_per_year = 200
daily_limit = 1
"""
WORKERS = np.array([[900.0, 300.0], [50.0, 1750.0]])
PAY = np.array([30e6, 90e6])
COST = np.array([[4.0, 20.0], [20.0, 5.0]])


@pytest.fixture
def two_regions(tmp_path):
    """One good, made of labour alone, that costs nothing to carry. A journey costs only time."""
    files = {
        "study.toml": TWO_REGIONS,
        "regions.csv": "region\nA\nB\n",
        "table.csv": "sector,good,households\ngood,0,120\nlabour,120,0\n",
        "activity.csv": "region,good\nA,30\nB,90\n",
        "workers.csv": "origin,destination,workers\nA,A,900\nA,B,300\nB,A,50\nB,B,1750\n",
        "costs.csv": "origin,destination,cost\nA,A,4\nA,B,20\nB,A,20\nB,B,5\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / "study.toml"


def by_hand(crossing, wedge=0.0, agglomeration=0.0):
    """Return the workers and each home's gain. All households buy one CES basket, whose price is 1."""
    wage, residents = PAY / WORKERS.sum(axis=0), WORKERS.sum(axis=1)
    slope, cost = 4 / ((1 - wedge) * 40_000), np.where(np.eye(2), COST, crossing)

    def solve(index):
        rise = (1 - wedge) * wage * (index - 1) - 0.5 * 200 * 2 * (cost - COST)
        odds = WORKERS / residents[:, None] * np.exp(slope * rise)
        workers = residents[:, None] * odds / odds.sum(axis=1, keepdims=True)
        access = (1 / cost @ workers.sum(axis=0)) / (1 / COST @ WORKERS.sum(axis=0))
        price, bill = index / access**agglomeration, workers.sum(axis=0) * wage * index
        excess = PAY / PAY.sum() * price**-2 * bill.sum() / bill - 1
        return (
            [excess[0], PAY / PAY.sum() @ price**-2 - 1],
            workers,
            residents * np.log(odds.sum(axis=1)) / slope,
            bill,
        )

    _, workers, surplus, bill = solve(fsolve(lambda index: solve(index)[0], [1, 1], xtol=1e-13))
    return workers, surplus, wedge * (bill.sum() - PAY.sum())


def test_two_regions_match_a_separate_solver(two_regions):
    result, (workers, surplus, _) = outcome(two_regions), by_hand(12)
    assert result.tables["commuting"].workers_before.tolist() == pytest.approx(WORKERS.ravel())
    assert result.tables["commuting"].workers_after.tolist() == pytest.approx(workers.ravel(), 1e-8)
    assert result.regions.ev.tolist() == pytest.approx(surplus, 1e-7)
    assert result.regions.jobs_after.tolist() == pytest.approx(workers.sum(axis=0))
    assert result.regions.resident_workers_after.tolist() == pytest.approx([1200, 1800])
    assert result.regions.income.tolist() == pytest.approx(WORKERS @ (PAY / WORKERS.sum(axis=0)))


def test_the_regions_benefits_add_up_to_the_commuters(two_regions):
    result = outcome(two_regions)
    sums = result.tables["zone_benefits"][["as_origin", "as_destination"]].sum()
    assert sums.tolist() == pytest.approx([result.summary["user_benefit"]["commuters"]] * 2, 1e-10)


def test_so_do_the_wedge_and_agglomeration(two_regions):
    keys = {"economy.commuting.tax_wedge": 0.4, "economy.agglomeration": {"elasticity": 0.05, "decay": 1}}
    result, (workers, surplus, tax) = outcome(two_regions, keys), by_hand(12, 0.4, 0.05)
    assert result.tables["commuting"].workers_after.tolist() == pytest.approx(workers.ravel(), 1e-8)
    assert result.summary["ev"] == pytest.approx(surplus.sum() + tax, 1e-7)
    steps = result.summary["waterfall"]
    assert steps["tax_wedge"] == pytest.approx(
        0.4 * (workers - WORKERS).sum(axis=0) @ (PAY / WORKERS.sum(axis=0)), 0.1
    )
    assert abs(steps["remainder"]) < 0.003 * result.summary["ev"]
    assert result.tables["agglomeration"][["from_costs", "from_jobs"]].to_numpy().sum() == pytest.approx(
        steps["agglomeration"]
    )


HOUSING = {"economy.housing": {"share": 0.25, "elasticity": 0.5, "owned_locally": 0.6}}
MIGRATION = {"economy.migration": {"labour": 2}}


@pytest.mark.parametrize("keys", [{}, HOUSING, MIGRATION, HOUSING | MIGRATION])
def test_with_no_wedge_the_wider_impact_vanishes_faster_than_the_benefit(two_regions, keys):
    shares = []
    for crossing in (19.6, 19.96):
        change = [{"origin": "A", "destination": "B", "both_ways": True, "set": crossing}]
        summary = outcome(two_regions, keys | {"projects.bridge.skims": change}).summary
        shares.append(abs(summary["wider_impact"] / summary["direct_benefit"]))
    assert shares[1] < min(0.12 * shares[0], 1e-3)


def test_a_wedge_is_the_whole_wider_impact_of_a_small_project_and_migrants_are_counted_by_the_head(
    two_regions,
):
    change = [{"origin": "A", "destination": "B", "both_ways": True, "set": 19.9}]
    result = outcome(
        two_regions, MIGRATION | {"projects.bridge.skims": change, "economy.commuting.tax_wedge": 0.4}
    )
    assert result.regions.resident_workers_after.sum() == pytest.approx(3000, 1e-12)
    assert result.regions.resident_workers_after[0] > 1200
    assert result.summary["wider_impact"] == pytest.approx(result.summary["waterfall"]["tax_wedge"], 0.01)


def test_part_of_a_gain_in_money_ends_up_in_rents(two_regions):
    """Spending rises by the gain and by the owners' surplus, so rent rises by gain / (1 + 0.5 − 0.25)."""
    result = outcome(
        two_regions,
        HOUSING
        | {"economy.commuting.elasticity": 1e-6, "projects.bridge": {"productivity": [{"multiply": 1.001}]}},
    )
    assert result.summary["ev"] == pytest.approx(120_000, 1e-3)
    assert result.regions.rent_change_percent.tolist() == pytest.approx([0.1 / 1.25] * 2, 2e-3)
    assert result.regions.rent_gain.sum() == pytest.approx(0.25 / 1.25 * 120_000, 2e-3)


def test_a_pair_with_no_commuters_gains_some(two_regions):
    two_regions.with_name("workers.csv").write_text("origin,destination,workers\nA,A,900\nB,B,1750\n")
    table = outcome(two_regions, {"economy.commuting.elasticity": 40}).tables["commuting"]
    crossing = table[table.origin != table.destination]
    assert len(crossing) == 2 and crossing.workers_before.max() <= 0.5
    odds = np.exp(40 * 2650 / 120e6 * 0.5 * 200 * 2 * (20 - 12))
    assert crossing.workers_after.tolist() == pytest.approx(odds * crossing.workers_before, 0.01)


@pytest.mark.parametrize(("workers", "crossing"), [("B,B,3000", 12), ("A,B,2\nB,B,1500", 60)])
def test_a_first_link_is_a_benefit_to_its_users_and_no_wider_impact(two_regions, workers, crossing):
    """With no wedge, `ev` is the area under the commuters' curve, however they multiply."""
    two_regions.with_name("workers.csv").write_text(f"origin,destination,workers\nA,A,1000\n{workers}\n")
    two_regions.with_name("costs.csv").write_text("origin,destination,cost\nA,A,4\nA,B,400\nB,A,400\nB,B,5\n")
    terms = {"elasticity": 10, "road_share": 1, "daily_limit": 0.25}
    keys = {f"economy.commuting.{key}": value for key, value in terms.items()}
    summary = outcome(two_regions, keys | {"projects.bridge.skims[1].set": crossing}).summary
    assert summary["direct_benefit"] == pytest.approx(summary["ev"], 0.01)


def test_workers_whom_a_shock_adds_have_not_moved(two_regions):
    keys = MIGRATION | {"projects.bridge": {"endowments": [{"region": "A", "multiply": 1.01}]}}
    summary = outcome(two_regions, keys | {"economy.commuting.tax_wedge": 0.4}).summary
    assert abs(summary["waterfall"]["remainder"]) < 1e-3 * summary["ev"] < summary["waterfall"]["tax_wedge"]


DO_MINIMA = {
    "consumption tax": {"baseline.taxes": [{"on": "consumption", "rate": 0.25}]},
    "dearer housing": HOUSING | {"baseline.productivity": [{"multiply": 1.5}]},
    "income tax": MIGRATION | {"baseline.taxes": [{"on": "income", "rate": 0.3}]},
}


@pytest.mark.parametrize("name", DO_MINIMA)
def test_the_waterfall_explains_a_small_project_after_the_do_minimums_shocks(two_regions, name):
    summary = outcome(two_regions, DO_MINIMA[name] | {"projects.bridge.skims[1].set": 19.9}).summary
    steps, benefit = summary["waterfall"], summary["user_benefit"]["commuters"]
    assert abs(steps["remainder"]) < 0.002 * benefit < 0.1 * abs(summary["wider_impact"])
    if name == "consumption tax":  # the journey costs only time
        assert steps["cost_of_living"] == pytest.approx(0.25 * benefit, 1e-4)


def test_a_table_may_name_home_and_workplace_in_any_order(two_regions):
    rows = "A,A,900\nB,A,300\nA,B,50\nB,B,1750\n"
    two_regions.with_name("workers.csv").write_text(f"Workplace,home,workers\n{rows}")
    assert outcome(two_regions).tables["commuting"].workers_before.tolist() == pytest.approx(WORKERS.ravel())
    two_regions.with_name("workers.csv").write_text(f"works_in,lives_in,workers\n{rows}")
    with pytest.raises(
        fixedlink.InputError, match=r"workers.csv has the columns works_in.*home and workplace"
    ):
        outcome(two_regions)


def test_workers_in_thousands_draw_a_warning_without_a_network(two_regions):
    rows = "origin,destination,workers\nA,A,0.9\nA,B,0.3\nB,A,0.05\nB,B,1.75\n"
    two_regions.with_name("workers.csv").write_text(rows)
    assert any("counts people" in note.text for note in fixedlink.run(two_regions).notes)


def test_a_known_elasticity_is_recovered_within_its_standard_error():
    rng, terms, misses = np.random.default_rng(3), CommutingTerms(0, 0, 1.0, 220, 0.25, 0.0), []
    places, size = rng.uniform(0, 40, (25, 2)), rng.uniform(1000, 9000, 25)
    cost = 2 + np.linalg.norm(places[:, None] - places, axis=2)
    yearly = np.where(440 * cost > 7500, 7500 * (1 + np.log(440 * cost / 7500)), 440 * cost)
    expected = ras(np.exp(-9 / 30_000 * yearly), size, size[::-1])
    for _ in range(100):
        seen = rng.poisson(expected).astype(float)
        data = CommutingData(terms, 30_000, seen.sum(axis=1), seen.sum(axis=0), seen, False, None, 1.0)
        found = estimate_commuting(data, LabourZones(np.arange(25), np.ones(25), np.ones(25)), cost, Log())
        misses.append((found.commuters.elasticity - 9) / found.standard_error)
    assert abs(np.mean(misses)) < 0.35 and 0.8 < np.std(misses) < 1.25


@pytest.fixture
def on_roads(tmp_path):
    rows = "region,residents,jobs\nwest,900,700\nmiddle,500,800\neast,700,600\n"
    study = write_coupled(tmp_path)
    (tmp_path / "workers.csv").write_text(rows, encoding="utf-8")
    return study


COMMUTING = {
    "users.commuters": {"value_of_time": 8, "modes": {"road": {"vehicles": ["car"]}}},
    "economy.commuting": {"users": "commuters", "workers": "workers.csv", "elasticity": 5, "road_share": 0.6},
}
EVERYTHING = (
    COMMUTING
    | HOUSING
    | MIGRATION
    | {
        "economy.commuting.tax_wedge": 0.3,
        "economy.agglomeration": {"elasticity": {"parts": 0.03, "services": 0.06}, "decay": 1.5},
        "economy.household_types": {"poor": {"share": 0.4}, "rich": {"share": 0.6}},
        "economy.subsistence": 0.1,
    }
)


@pytest.mark.parametrize("more", [{}, {"solver.method": "iterate"}, {"choice.route": "equilibrium"}])
def test_the_identities_hold_on_a_network_with_every_option(on_roads, more):
    summary = outcome(on_roads, EVERYTHING | more).summary
    assert {"benchmark", "null_project", "walras", "carriers_bill", "flow_conservation"} <= set(
        summary["checks"]
    )
    assert abs(summary["waterfall"]["remainder"]) < 0.02 * summary["ev"]
    assert summary["user_benefit"]["commuters"] > 0 < summary["waterfall"]["agglomeration"]


def test_the_answer_is_the_same_by_either_method_and_in_any_currency(on_roads, tmp_path):
    usual = outcome(on_roads, EVERYTHING).summary["annual_benefit"]
    assert outcome(on_roads, EVERYTHING | {"solver.method": "iterate"}).summary[
        "annual_benefit"
    ] == pytest.approx(usual, 1e-5)
    dearer = write_coupled(tmp_path / "yen", money=150)
    keys = {"users.commuters.value_of_time": 1200, "economy.commuting.workers": str(tmp_path / "workers.csv")}
    assert outcome(dearer, EVERYTHING | keys).summary["annual_benefit"] == pytest.approx(150 * usual, 1e-5)


def test_the_waterfall_explains_journeys_that_cost_money_after_every_shock(on_roads):
    taxes = [{"on": "consumption", "rate": 0.25}, {"on": "income", "rate": 0.3}]
    keys = (
        COMMUTING
        | HOUSING
        | MIGRATION
        | {
            "baseline": {"taxes": taxes, "productivity": [{"multiply": 1.5}]},
            "projects.link": {"change": [{"layer": "road", "set": {"speed_factor": 1.02}}]},
        }
    )
    steps = outcome(on_roads, keys).summary["waterfall"]
    assert abs(steps["remainder"]) < 0.01 * steps["cost_of_living"]


def test_dearer_time_in_a_later_year_shortens_no_journey_to_work(on_roads):
    """Where a journey costs only time, the same workers make it."""
    keys = COMMUTING | {
        "economy.commuting.daily_limit": 0.05,
        "vehicles.car.cost_per_km": 0,
        "network.link_types.local": {"speed_kph": 50},
        "network.link_types.main": {"speed_kph": 70},
    }
    appraisal = {"discount_rate": 0, "operating_years": 10, "base_year": 2030, "modelled_years": [2040]}
    series = {"appraisal": appraisal | {"value_of_time_by_year": {"commuters": {"2040": 16}}}}
    doubled = {
        "users.commuters.value_of_time": 16,
        "economy.commuting.elasticity": 2.5,
        "economy.commuting.daily_limit": 0.1,
    }
    now, then = (outcome(on_roads, keys | more) for more in (series, doubled))
    workers = [each.tables["commuting"].workers_before.tolist() for each in (now, then)]
    assert workers[1] == pytest.approx(workers[0])
    in_2040 = now.tables["modelled_years"].annual_benefit.iloc[-1]
    assert in_2040 == pytest.approx(then.summary["annual_benefit"], 1e-6)


def test_agglomeration_is_the_textbook_sum_over_zones(on_roads, tmp_path):
    """Elasticity × change in access × value added, from the zones' own skims."""
    omx = pytest.importorskip("h5py")
    keys = COMMUTING | {
        "economy.agglomeration": {"elasticity": 0.04, "decay": 1.5},
        "vehicles.car.cost_per_km": 0,  # or the price of carriage would move access too
        "network.link_types.local": {"speed_kph": 50},
        "network.link_types.main": {"speed_kph": 70},
        "choice.route": "equilibrium",
        "projects.link": {"change": [{"layer": "road", "set": {"speed_factor": 1.02}}]},
        "export.skims": True,
    }
    result = fixedlink.run(on_roads, tmp_path / "out", overrides=keys, maps=[]).projects["link"]
    zones, regions = result.tables["zones"], result.regions.set_index("region")
    share = (zones.weight / zones.groupby("region").weight.transform("sum")).to_numpy()
    access = []
    for state in ("before", "after"):
        with omx.File(tmp_path / "out" / "link" / f"skims_{state}.omx") as file:
            cost = file["data"]["commuters_cost"][:]
        access.append(cost**-1.5 @ (share * regions.jobs_before[zones.region].to_numpy()))
    table = pd.read_csv(tmp_path / "io_table.csv", index_col=0)
    activity = pd.read_csv(tmp_path / "activity.csv", index_col=0)
    added = (activity / activity.sum()) @ table.loc[["labour", "capital", "taxes"], activity.columns].sum()
    textbook = 0.04 * np.log(access[1] / access[0]) @ (share * added[zones.region].to_numpy())
    assert result.tables["agglomeration"].from_costs.sum() == pytest.approx(textbook, 0.005)


def test_commuters_run_to_work_in_the_morning_and_replace_other_trips(on_roads):
    periods = {
        name: {"hours_per_year": 750, "share": {"freight": 0.5, "private": 0.5}} for name in ("am", "pm")
    }
    keys = COMMUTING | {
        "network": fixedlink.study.file.read_keys(on_roads)["network"]
        | {"periods": periods, "hours_per_year": None},
        "economy.commuting.periods": {"am": {"outward": 0.5}, "pm": {"homeward": 0.5}},
        "users.private.demand.trips_per_head_per_year": 60,
    }
    added, replacing = (
        outcome(on_roads, keys | more) for more in ({}, {"users.commuters.replaces": "private"})
    )
    flows = added.links.pivot_table("flow_before", ["from_node", "to_node"], "period")
    assert np.abs(flows.am - flows.pm).max() > 1
    before = [each.modes.groupby("users").traffic_before.sum() for each in (added, replacing)]
    assert before[1]["commuters"] == pytest.approx(before[0]["commuters"])
    assert before[1]["private"] == pytest.approx(before[0]["private"] - before[0]["commuters"], 1e-5)


def test_increasing_returns_draw_warnings(two_regions):
    strong = {"economy.agglomeration": {"elasticity": 0.5, "decay": 2}, "economy.commuting.elasticity": 12}
    both = {"economy.agglomeration": {"elasticity": 0.02, "decay": 1}, "economy.monopolistic": {"good": 8}}
    runaway = strong | {"economy.agglomeration.elasticity": 0.9, "economy.elasticities.origins": 20}
    for keys, words in (
        (runaway | {"projects.bridge.skims[1].set": 19.9}, "unstable"),
        (strong | {"projects.bridge.skims[1].set": 19.9}, "more than one equilibrium"),
        (both, "counted twice"),
    ):
        assert any(words in note.text for note in fixedlink.run(two_regions, overrides=keys).notes)


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"dynamics": {"model": "myopic"}}, r"economy.commuting is not supported with \[dynamics\]"),
        ({"economy.vintages": 3} | HOUSING, "economy.housing is not supported with economy.vintages"),
        ({"economy.mobile_factors": ["labour"]}, "commuting says where it works"),
        ({"economy.commuting.users": "comuters"}, "Did you mean 'commuters'"),
        ({"economy.agglomeration": {"elasticity": 4, "decay": 1}}, "such as 0.04"),
    ],
)
def test_what_cannot_go_together_is_refused_by_name(two_regions, keys, fault):
    with pytest.raises(fixedlink.InputError, match=fault):
        outcome(two_regions, keys)
