import tomllib

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import fixedlink
from fixedlink.errors import Log
from fixedlink.numerics.least_squares import bounded_step, confounded, standard_errors
from fixedlink.study.calibration import fit as fitting
from fixedlink.study.calibration.evidence import Misfit, count_evidence, evidence_of
from fixedlink.study.calibration.gauss_newton import GaussNewton
from fixedlink.study.calibration.parameters import parameters_of
from fixedlink.study.calibration.trip_ends import _AtGivenRoutes, _Factors
from tests.gis.files import write_lines, write_points
from tests.study.generated import write_coupled
from tests.study.test_osm import write_osm

TOWNS = """
zones = { file = "zones.shp", id = "zone", weight = "people" }
network.hours_per_year = 3000
network.layers.road = { file = "roads.shp", id = "id", type = "class", planned = "project" }
network.link_types.minor = { speed_kph = 50, capacity = 500 }
network.link_types.main = { speed_kph = 80, capacity = 900, toll_per_km = 0.04 }
vehicles.car = { layers = ["road"], cost_per_km = 0.1 }
projects.p.build = ["bypass"]

[users.private]
value_of_time = 12
modes.road = { vehicles = ["car"] }
demand.trips_per_head_per_year = 150
demand.destinations = "balanced"
demand.decay = { form = "exponential", value = 0.2 }
"""
ON_AN_EXTRACT = """
zones.file = "zones.csv"
network = { hours_per_year = 3000, layers.road.file = "a.osm" }
vehicles.car.layers = ["road"]
users.private = { value_of_time = 10, demand.matrix = "trips.csv", modes.road.vehicles = ["car"] }
projects.p.change = [{ layer = "road", where = { osm_id = 1 }, set = { speed_kph = 100 } }]
"""
RATE, DECAY = "users.private.demand.trips_per_head_per_year", "users.private.demand.decay.value"
MINOR, MAIN = "network.link_types.minor", "network.link_types.main"
BY_LENGTH = {"users.private.demand.decay": {"form": "exponential", "mean_km": 11.0}}
TRUTH = {RATE: 200.0, DECAY: 0.16, f"{MINOR}.speed_kph": 56.0, f"{MAIN}.capacity": 750.0}


@pytest.fixture
def towns(tmp_path):
    """Twelve towns on a congested grid of 49 roads."""
    rng = np.random.default_rng(3)
    node = {
        (i, j): (8 * i + rng.uniform(-2, 2), 8 * j + rng.uniform(-2, 2)) for i in range(6) for j in range(5)
    }
    lines = [[node[i, j], node[to]] for i, j in node for to in [(i + 1, j), (i, j + 1)] if to in node]
    kinds = [*rng.choice(["minor", "main"], len(lines)), "main"]
    columns = {"id": range(1, len(kinds) + 1), "project": [""] * len(lines) + ["bypass"], "class": kinds}
    write_lines(tmp_path / "roads.shp", [*lines, [node[1, 1], node[3, 2]]], **columns)
    homes = [node[list(node)[place]] for place in rng.choice(len(node), 12, replace=False)]
    write_points(tmp_path / "zones.shp", homes, zone=list("ABCDEFGHIJKL"), people=rng.integers(8e3, 4e4, 12))
    (tmp_path / "study.toml").write_text(TOWNS, encoding="utf-8")
    return tmp_path / "study.toml"


def simulate(study, truth, dispersion=0.0, seed=0):
    """Write the counts of a study with other values, and return its results."""
    results = fixedlink.run(study, overrides=truth)
    write_counts(study, results, dispersion, seed)
    return results


def write_counts(study, results, dispersion=0.0, seed=0):
    links = results.projects["p"].links.query("works == ''")
    weight = 2 * links.length_km / links.length_km.groupby(links.link_id).transform("sum")
    counts = (links.aadt_before * weight).groupby(links.link_id).sum()
    counts += np.sqrt(dispersion * counts) * np.random.default_rng(seed).normal(size=counts.size)
    counts.clip(lower=0).rename("count").to_csv(study.with_name("counts.csv"))


def calibration(parameters, **keys):
    """`parameters` lists keys, or gives their priors and bounds."""
    listed = parameters if isinstance(parameters, dict) else {key: {} for key in parameters}
    return {"observed.counts": "counts.csv", "calibration": {"parameters": listed, "hold_out": 0.0, **keys}}


def fitted(study, overrides):
    """Fit without appraising."""
    inputs = fixedlink.read(study, overrides)
    return fitting.fit(inputs, fitting.prepare(inputs, Log()), Log())[1]["fitted"].set_index("key")


def warnings(results):
    return " ".join(note.text for note in results.notes if note.kind == "warning")


def test_exact_counts_give_back_the_values_and_the_benefit(towns):
    true = simulate(towns, TRUTH)
    results = fixedlink.run(towns, overrides=calibration([*TRUTH]))
    assert results.tables["fitted"].set_index("key").value.to_dict() == approx(TRUTH, 2e-3)
    benefits = [each.projects["p"].summary["annual_benefit"] for each in (results, true)]
    assert benefits[0] == approx(benefits[1], 5e-3)
    assert results.tables["parameters"].set_index("key").source[DECAY] == "fitted"
    assert results.validation["status"] == "fitted to observations"


@pytest.mark.slow
def test_noisy_counts_give_back_the_values_within_their_standard_errors(towns):
    true, scores = fixedlink.run(towns, overrides=TRUTH), []
    for seed in range(12):
        write_counts(towns, true, 30.0, seed)
        table = fitted(towns, calibration([*TRUTH]))
        scores.append((table.value - pd.Series(TRUTH)) / table.standard_error)
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4  # neither too wide nor too narrow
    assert np.abs(scores).max() < 3.5


@pytest.mark.parametrize("destinations", ["fixed", "balanced"])
def test_slopes_through_the_equilibrium_match_differences_of_solved_ones(towns, destinations):
    simulate(towns, {})
    more = {
        "users.private.value_of_time_spread": 0.5,
        "users.private.value_of_time_segments": 2,
        f"{MINOR}.local_aadt": 900.0,
        "users.private.value_of_time": 12.0,
        "choice.route_spread": 20.0,
        "network.hours_per_year": 3000.0,
    }
    keys = [*TRUTH, *(key for key in more if "segments" not in key)]
    lengths = {"observed.trip_lengths.private": {"mean_km": 12.0}}
    overrides = more | calibration(keys) | lengths | {"users.private.demand.destinations": destinations}
    inputs = fixedlink.read(towns, overrides)
    prepared, trials, solved = fitting._base_year(inputs, "", Log())
    sample = Misfit(evidence_of(inputs.study, prepared, solved))
    problem = GaussNewton(inputs.study, parameters_of(inputs.study), trials, sample, "", Log())
    point = problem.point(np.zeros(len(keys)))
    assert point.modelled == approx(sample.modelled(solved), 1e-6, abs=1e-3)
    for slope, step in zip(problem.slopes(point).modelled.T, 1e-4 * np.eye(len(keys)), strict=True):
        central = (problem.point(step).modelled - problem.point(-step).modelled) / 2e-4
        assert np.abs(slope).max() > 1
        assert slope == approx(central, abs=1e-3 * np.abs(central).max())


def test_wardrops_rule_is_fitted_through_a_sharp_logit(towns):
    truth, wardrop = {RATE: 200.0, f"{MINOR}.speed_kph": 56.0}, {"choice.route": "equilibrium"}
    simulate(towns, truth | wardrop)
    assert fitted(towns, calibration([*truth]) | wardrop).value.to_dict() == approx(truth, 5e-3)


def test_priors_and_bounds_hold_a_value(towns):
    simulate(towns, {RATE: 200.0}, 30.0)
    free, tight = (fitted(towns, calibration({RATE: keys})).loc[RATE] for keys in ({}, {"error": 1e-4}))
    assert (free.value, tight.value) == (approx(200, 0.03), approx(150, 1e-3))
    assert (free.status, tight.status) == ("fitted", "held by the prior")
    capped = fitted(towns, calibration({RATE: {"high": 170.0}})).loc[RATE]
    assert (capped.value, capped.status) == (approx(170), "at its upper bound")


def test_trip_lengths_and_journey_times_alone_settle_a_decay_and_a_speed(towns):
    truth = {DECAY: 0.16, f"{MINOR}.speed_kph": 56.0}
    towns.with_name("times.csv").write_text("name,from_zone,to_zone,minutes\na,A,B,1\nb,C,D,1\nc,E,K,1\n")
    observed = {"observed.journey_times": "times.csv", "observed.trip_lengths.private.mean_km": 1.0}
    tables = fixedlink.run(towns, overrides=truth | observed).tables
    times = pd.read_csv(towns.with_name("times.csv")).assign(minutes=tables["fit_journey_times"].modelled)
    times.to_csv(towns.with_name("times.csv"), index=False)
    observed["observed.trip_lengths.private.mean_km"] = tables["fit_trip_lengths"].modelled[0]
    table = fitted(towns, observed | {"calibration.parameters": {key: {} for key in truth}})
    assert table.value.to_dict() == approx(truth, 0.01)


def test_local_traffic_is_what_the_counts_leave_and_replaces_a_guess(towns):
    truth = {f"{MINOR}.local_aadt": 2000.0, f"{MINOR}.local_density_power": 0.4, RATE: 120.0}
    true = simulate(towns, truth)
    guess = {f"{MINOR}.preload_share": 0.6, f"{MAIN}.local_aadt": 0.0}
    results = fixedlink.run(towns, overrides=guess | calibration([RATE], local_traffic=True))
    values = results.tables["fitted"].set_index("key").value.to_dict()
    assert values == approx(truth | {f"{MINOR}.preload_share": 0}, 0.01)
    assert results.projects["p"].links.preload.to_numpy() == approx(true.projects["p"].links.preload, 0.02)


def test_held_out_counts_move_nothing(towns):
    simulate(towns, TRUTH, 30.0)
    keys = calibration([RATE], hold_out=0.3, area_km=10.0, local_traffic=True)
    first = fixedlink.run(towns, overrides=keys)
    counts, held = (
        pd.read_csv(towns.with_name("counts.csv")),
        first.tables["fit_counts"].held_out.astype(bool),
    )
    assert 5 < held.sum() < 25
    counts.assign(count=counts["count"] * np.where(held, 3, 1)).to_csv(towns.with_name("counts.csv"))
    pd.testing.assert_frame_equal(fitted(towns, keys), first.tables["fitted"].set_index("key"))


def test_a_later_run_reuses_the_fitted_values_and_set_overrules_them(towns, tmp_path, monkeypatch):
    simulate(towns, TRUTH, 30.0)
    keys = calibration([RATE, DECAY], trip_ends={"users": ["private"]}, local_traffic=True)
    first = fixedlink.run(towns, tmp_path / "out", overrides=keys)
    assert RATE in tomllib.loads((tmp_path / "out/fitted.toml").read_text(encoding="utf-8"))
    monkeypatch.setattr("fixedlink.study.baseline.fit", None)
    keys["calibration.fitted"] = "out/fitted.toml"
    again, fewer = (fixedlink.run(towns, overrides=keys | more) for more in ({}, {RATE: 20.0}))
    benefits = [each.projects["p"].summary["annual_benefit"] for each in (first, again, fewer)]
    assert benefits[1] == approx(benefits[0], 1e-9) and benefits[2] < benefits[0] / 3
    assert again.validation["counts"]["rmse"] == approx(first.validation["counts"]["rmse"])


def test_counts_that_were_fitted_are_never_shown_as_held_out_on_reuse(towns, tmp_path):
    simulate(towns, TRUTH, 30.0)
    keys = {"observed": {"counts": "counts.csv", "fit_demand": True}}
    fixedlink.run(towns, tmp_path / "out", overrides=keys)
    reused = fixedlink.run(
        towns, overrides=keys | {"calibration": {"fitted": "out/fitted.toml", "area_km": 5.0}}
    )
    assert not reused.tables["fit_counts"].held_out.any()


def test_a_class_that_the_counts_do_not_need_does_not_stop_the_fit(towns):
    simulate(towns, {RATE: 100.0, DECAY: 0.25})
    far = {"trips_per_head_per_year": 20, "decay": {"form": "exponential", "value": 0.01}}
    visitors = {"value_of_time": 12, "demand": far, "modes": {"road": {"vehicles": ["car"]}}}
    keys = {"users.visitors": visitors, "observed": {"counts": "counts.csv", "fit_demand": True}}
    results = fixedlink.run(towns, overrides=keys)
    assert results.validation["demand_factors"]["visitors"] < 1e-5
    assert results.validation["counts"]["modelled_over_observed"] == approx(1, 0.03)
    assert "do not need the demand of visitors" in warnings(results)


def test_a_class_that_is_emptied_by_its_trip_rate_stays_a_doubt_on_reuse(towns, tmp_path):
    simulate(towns, {RATE: 100.0, DECAY: 0.25})
    far = {"trips_per_head_per_year": 20, "decay": {"form": "exponential", "value": 0.01}}
    keys = calibration(["users.*.demand.trips_per_head_per_year"]) | {
        "users.visitors": {"value_of_time": 12, "demand": far, "modes": {"road": {"vehicles": ["car"]}}},
        "projects.p.cost": 1e6,
        "appraisal": {"discount_rate": 0.04, "operating_years": 30},
    }
    first = fixedlink.run(towns, tmp_path / "out", overrides=keys)
    again = fixedlink.run(towns, overrides=keys | {"calibration.fitted": "out/fitted.toml"})
    assert "did not settle the fitted users.visitors" in warnings(again)
    assert [each.projects["p"].summary["verdict"] for each in (first, again)] == ["withheld"] * 2


def test_more_counts_on_reuse_bring_none_that_were_fitted_among_those_held_out(towns, tmp_path):
    simulate(towns, {})
    every = pd.read_csv(file := towns.with_name("counts.csv"))
    every[::3].to_csv(file, index=False)
    keys = calibration([RATE], hold_out=0.3, area_km=6.0)
    first = fixedlink.run(towns, tmp_path / "out", overrides=keys).tables["fit_counts"]
    every.to_csv(file, index=False)
    again = fixedlink.run(towns, overrides=keys | {"calibration.fitted": "out/fitted.toml"})
    held = again.tables["fit_counts"].query("held_out")
    assert set(held.link_id) & set(first.link_id) == set(first.query("held_out").link_id) != set()


def test_counts_on_a_scheme_give_no_local_traffic_to_the_rest_of_its_type(towns):
    towns.with_name("counts.csv").write_text("link_id,count\n50,5000\n", encoding="utf-8")
    results = fixedlink.run(
        towns, overrides=calibration([RATE], local_traffic=True) | {"base_year.build": ["bypass"]}
    )
    assert not results.projects["p"].links.preload.any()
    assert "nothing to estimate" in warnings(results)


def test_a_change_that_the_fit_has_turned_round_draws_a_warning(towns):
    simulate(towns, {f"{MINOR}.speed_kph": 60.0})
    change = [{"layer": "road", "where": {"class": "minor"}, "set": {"speed_kph": 55.0}}]
    results = fixedlink.run(
        towns, overrides=calibration([f"{MINOR}.speed_kph"]) | {"projects.p.change": change}
    )
    assert "does the opposite" in warnings(results)


def test_road_classes_keep_their_defaults_in_a_fit_and_need_not_be_listed(tmp_path):
    primary, secondary = {"highway": "primary"}, {"highway": "secondary"}
    write_osm(tmp_path, [([1, 2], primary), ([2, 3], primary), ([1, 4], secondary), ([4, 3], secondary)])
    (tmp_path / "zones.csv").write_text("zone,lon,lat\na,1,0\nb,1.2,0\n", encoding="utf-8")
    (tmp_path / "trips.csv").write_text("origin,destination,trips\na,b,7e6\nb,a,7e6\n", encoding="utf-8")
    (study := tmp_path / "study.toml").write_text(ON_AN_EXTRACT, encoding="utf-8")
    truth = fixedlink.run(
        study,
        overrides={
            "network.link_types.secondary.local_aadt": 900.0,
            "network.link_types.primary.local_aadt": 2000.0,
        },
    )
    links = truth.projects["p"].links
    links.groupby("link_id").aadt_before.sum().rename("count").to_csv(tmp_path / "counts.csv")
    keys = calibration([], local_traffic=True)
    first = fixedlink.run(study, tmp_path / "out", overrides=keys)
    again = fixedlink.run(study, overrides=keys | {"calibration.fitted": "out/fitted.toml"})
    for results in (first, again):
        assert results.projects["p"].links.capacity.tolist() == links.capacity.tolist()
        assert results.projects["p"].links.aadt_before.tolist() == approx(links.aadt_before.tolist(), 1e-3)


def test_values_that_cannot_be_told_apart_are_named(towns):
    simulate(towns, {RATE: 200.0})
    results = fixedlink.run(towns, overrides=calibration([RATE, "users.private.level", "choice.mode_spread"]))
    table = results.tables["fitted"].set_index("key")
    assert table.confounded_with.tolist() == ["users.private.level", RATE, ""]
    assert table.standard_error.isna().all()
    assert table.value.iloc[:2].prod() == approx(200, 1e-3)
    assert "cannot be told" in warnings(results) and "depends on choice.mode_spread" in warnings(results)


@pytest.mark.parametrize("source", ["gravity", "matrix"])
def test_trip_ends_move_towards_the_truth_within_their_bounds(towns, source):
    keys, key = {}, "users.private.demand.trip_end_factors"
    if source == "matrix":
        trips = [(a, b, 1e5) for a in "ABCDEFGHIJKL" for b in "ABCDEFGHIJKL" if a != b]
        pd.DataFrame(trips, columns=["origin", "destination", "trips"]).to_csv(
            towns.with_name("od.csv"), index=False
        )
        keys = {"users.private.demand": {"matrix": "od.csv"}}
    simulate(towns, keys | {key: {"A": [1.3, 1.3], "F": [0.3, 0.3]}})
    compared = fixedlink.run(towns, overrides=keys | {"observed.counts": "counts.csv"})
    ends = {"users": ["private"], "most": 2.0, "error": 0.5}
    results = fixedlink.run(towns, overrides=keys | calibration({}, trip_ends=ends))
    table, lengths = (
        results.tables["trip_end_factors"].set_index("zone"),
        results.tables["trip_length_change"],
    )
    factor = np.sqrt(table.origin_factor * table.destination_factor)
    assert (factor.idxmax(), factor.idxmin()) == ("A", "F") and 0.5 <= factor.min() < 0.6
    assert results.validation["counts"]["rmse"] < compared.validation["counts"]["rmse"] / 2
    assert lengths.trips_fitted.sum() == approx(table.origins_fitted.sum())
    assert table.origins_fitted["F"] < 0.7 * table.origins_prior["F"]


def test_the_gradient_of_matrix_estimation_matches_differences(towns):
    simulate(towns, TRUTH)
    inputs = fixedlink.read(towns, calibration({}, trip_ends={"users": ["private"], "smooth_km": 8.0}))
    prepared, _, solved = fitting._base_year(inputs, "", Log())
    sheet, factors = (
        prepared.observations.sheet,
        _Factors(inputs.study, inputs.study.calibration.trip_ends, prepared.supply.zones),
    )
    sample, (start, at, way) = Misfit([count_evidence(sheet)]), np.random.default_rng(0).normal(size=(3, 12))
    held = _AtGivenRoutes(solved, [0], sheet.counts, sample, np.full(49, 50.0), factors, start)
    difference = (held.deviance(at + 1e-6 * way)[0] - held.deviance(at - 1e-6 * way)[0]) / 2e-6
    assert held.deviance(at)[1] @ way == approx(difference, 1e-5)


def test_a_level_on_trade_is_a_factor_on_its_traffic_per_unit(tmp_path):
    study = write_coupled(tmp_path)
    per_unit = {"economy.sectors.bulk.per_unit": 0.006, "economy.sectors.parts.per_unit": 0.002}
    by_level, by_unit = (
        fixedlink.run(study, overrides=keys).projects["link"].summary["annual_benefit"]
        for keys in ({"users.freight.level": 0.5}, per_unit)
    )
    assert by_level == approx(by_unit, 1e-6)


@pytest.mark.parametrize("key", [RATE, "users.private.level"])
def test_a_sweep_refuses_to_vary_what_each_run_would_fit_again(towns, tmp_path, key):
    towns.with_name("counts.csv").write_text("link_id,count\n1,5\n", encoding="utf-8")
    with pytest.raises(fixedlink.InputError, match=r"calibration\.fitted"):
        fixedlink.sweep(towns, tmp_path / "out", vary={RATE: [100.0, 200.0]}, overrides=calibration([key]))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (calibration(["users.privat.level"]), "Did you mean 'private'"),
        (calibration(["zones.reach_km"]), "cannot be fitted"),
        (calibration([f"{MINOR}.toll_per_km"]), "above 0 to start from"),
        (calibration(["choice.route_rounds"]), "no count"),
        (calibration({RATE: {"low": 160.0}}), "outside its low and high"),
        (calibration([f"{MINOR}.capacity", "network.link_types.*.capacity"]), "named twice"),
        (calibration({}, trip_ends={"users": ["nobody"]}), "no class with a demand"),
        ({"calibration.parameters": {RATE: {}}}, "nothing to fit to"),
        ({"calibration.local_traffic": True}, "needs counts"),
        (calibration([f"{MINOR}.speed_kph"]) | BY_LENGTH, "met afresh"),
        (calibration({}, trip_ends={"users": ["private"]}) | BY_LENGTH, "met afresh"),
        ({"users.private.demand.trip_end_factors": {"Z": [1, 1]}}, "there is no zone Z"),
    ],
)
def test_faults_are_named_by_run_and_by_check(towns, keys, words):
    towns.with_name("counts.csv").write_text("link_id,count\n1,5\n", encoding="utf-8")
    with pytest.raises(fixedlink.InputError, match=words):
        fixedlink.run(towns, overrides=keys)
    assert words in " ".join(fixedlink.check(towns, overrides=keys).faults)


def test_errors_and_steps_match_a_regression_by_hand():
    rng = np.random.default_rng(1)
    design, misses = rng.normal(size=(400, 3)) * [1, 50, 0.01], rng.normal(size=400)
    step = bounded_step(design, misses, np.full(3, -np.inf), np.full(3, np.inf))[0]
    assert step == approx(np.linalg.lstsq(design, -misses)[0], 1e-4)
    usual = np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    assert standard_errors(design, misses, np.full(400, -1)) == approx(usual, 1e-6)
    # Four copies of each count, in one area, say no more than one.
    copies = standard_errors(np.tile(design, (4, 1)), np.tile(misses, 4), np.tile(np.arange(400), 4))
    assert copies == approx(usual, 0.2)
    assert confounded(np.column_stack([design, design[:, 0] + design[:, 1] / 50])) == [
        [1, 3],
        [0, 3],
        [],
        [0, 1],
    ]
