"""Trip generation, gravity and the choice of destination, through whole runs against dense matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.special import logsumexp

import fixedlink
from fixedlink.errors import InputError
from tests.faults.cases import only_summary, run_case
from tests.gis.files import write_lines, write_points
from tests.study.generated import outcome, write_conventional, write_coupled
from tests.study.towns import DEMAND, benefit, solve, write_grid, write_towns

BALANCED, FREE = ({f"{DEMAND}.destinations": kind} for kind in ("balanced", "free"))
DECAYS = [
    {"form": "power", "value": 1.7},
    {"form": "exponential", "value": 0.3},
    {"form": "combined", "power": 0.6, "value": 0.15},
]
PEOPLE, JOBS = np.array([5e4, 2e4, 3e3, 8e3]), np.array([1e4, 3e4, 2e3, 1e3])
INNER_KM = np.array([10, 10, 5, 5])
CONGESTED = {"network.link_types.road.capacity": 400, "network.link_types.fast.capacity": 300}


def strait(folder, ferry_km=30):
    """Four towns in a row. A bridge of 20 km is planned between the middle two."""
    ferry = [(2, 3, ferry_km, "ferry", "")] if ferry_km else []
    links = [(1, 2, 20, "road", ""), (3, 4, 10, "road", ""), (2, 3, 20, "fast", "x"), *ferry]
    study = write_towns(folder, links, people=PEOPLE, jobs=JOBS)
    closed = 'close = [{ layer = "road", where = { type = "ferry" } }], ' if ferry_km else ""
    study.write_text(study.read_text("utf-8").replace("{ build", "{ " + closed + "build"), "utf-8")
    return study


def costs(crossing):
    along = np.cumsum([0, 6, crossing, 3])
    return np.abs(along[:, None] - along) + np.diag(INNER_KM * (0.1 + 12 / 25))


FERRY, BRIDGE = 30 * (0.1 + 12 / 20), 20 * (0.1 + 12 / 120)
CROSSES = np.not_equal.outer(np.arange(4) < 2, np.arange(4) < 2)


def deterrence(decay, cost):
    power = decay["value"] if decay["form"] == "power" else decay.get("power", 0)
    return cost**-power * np.exp(-(decay["form"] != "power") * decay["value"] * cost)


def furness(seed, made, drawn, balanced=True):
    trips = seed * drawn
    for _ in range(400 if balanced else 0):
        trips *= (made / trips.sum(axis=1))[:, None]
        trips *= drawn / trips.sum(axis=0)
    return trips * (made / trips.sum(axis=1))[:, None]


def area(trips_at):
    return quad(lambda crossing: trips_at(costs(crossing))[CROSSES].sum(), BRIDGE, FERRY, epsrel=1e-10)[0]


def crossing_trips(result, when):
    links = result.links[result.links.type != "road"]
    return links.groupby("from_node")[f"vehicles_per_day_{when}"].sum().to_numpy() * 365


def test_the_fault_of_frozen_gravity():
    built, removed = (run_case(name, BALANCED) for name in ("gravity_frozen", "gravity_frozen/removed"))
    assert only_summary(built)["annual_benefit"] == pytest.approx(39_130_853, abs=1)
    assert only_summary(removed)["annual_benefit"] == pytest.approx(-39_130_853, abs=1)
    assert not any("keep their destinations" in note.text for note in built.notes)
    notes = run_case("gravity_frozen").notes
    assert any(note.kind == "warning" and "keep their destinations" in note.text for note in notes)


def test_the_fault_of_the_island():
    results = run_case("island", BALANCED)
    links = results.projects["bridge"].links.query("works == 'new'")
    assert (links.flow_before == 0).all() and (links.flow_after > 0).all()
    with pytest.raises(InputError, match=r"no path in the base year.*destinations to 'balanced'"):
        run_case("island")


@pytest.mark.parametrize("decay", DECAYS)
@pytest.mark.parametrize("kind", [BALANCED, FREE])
def test_the_benefit_is_the_area_under_the_crossing_trips(tmp_path, kind, decay):
    purpose = {"productions": {"people": 0.5, "jobs": 0.1}, "attractions": {"jobs": 1}, "decay": decay}
    result = solve(strait(tmp_path), {DEMAND: {"scale": 300, "purposes": {"work": purpose}}}, kind)

    def trips_at(cost):
        return furness(deterrence(decay, cost), 150 * PEOPLE + 30 * JOBS, JOBS, kind is BALANCED)

    assert result.summary["annual_benefit"] == pytest.approx(area(trips_at), 1e-8)
    for when, crossing in (("before", FERRY), ("after", BRIDGE)):  # half go out, and half come back
        each_way = trips_at(costs(crossing))[CROSSES].sum() / 2
        assert crossing_trips(result, when) == pytest.approx([each_way] * 2, 1e-9)
    assert result.tables["user_benefits"].user_benefit.sum() == pytest.approx(area(trips_at), 1e-8)


def test_with_an_exponential_decay_free_choice_gains_the_logsum(tmp_path):
    before, after = (logsumexp(-0.3 * costs(crossing), b=PEOPLE, axis=1) for crossing in (FERRY, BRIDGE))
    gain = benefit(strait(tmp_path), FREE, {f"{DEMAND}.decay": DECAYS[1]})
    assert gain == pytest.approx(100 * PEOPLE @ (after - before) / 0.3, 1e-9)


@pytest.mark.parametrize("kind", [BALANCED, FREE])
def test_a_matrix_is_pivoted(tmp_path, kind):
    study, given = strait(tmp_path), np.random.default_rng(0).uniform(1e4, 1e5, (4, 4))
    given[0, 3] = 0
    pd.DataFrame(given, range(1, 5), range(1, 5)).to_csv(tmp_path / "trips.csv")
    result = solve(study, {DEMAND: {"matrix": "trips.csv", "decay": DECAYS[0]}}, kind)

    def trips_at(cost):
        seed = given * (cost / costs(FERRY)) ** -1.7
        return furness(seed / given.sum(axis=0), given.sum(axis=1), given.sum(axis=0), kind is BALANCED)

    assert crossing_trips(result, "before") == pytest.approx([given[:2, 2:].sum(), given[2:, :2].sum()])
    assert result.summary["annual_benefit"] == pytest.approx(area(trips_at), 1e-8)


@pytest.mark.parametrize("decay", [{"value": 2.5}, *DECAYS[1:]])
@pytest.mark.parametrize("kind", [BALANCED, FREE])
def test_a_first_link_is_the_limit_of_an_ever_dearer_ferry(tmp_path, kind, decay):
    settings = kind, CONGESTED, {f"{DEMAND}.decay": decay}
    first = solve(strait(tmp_path / "none", None), *settings)
    gain = first.summary["annual_benefit"]
    # Zones take their inner lengths from their neighbours, which a long ferry leaves alone.
    assert benefit(strait(tmp_path / "dear", 1e6), *settings) == pytest.approx(gain, 2e-6)
    assert first.tables["user_benefits"].user_benefit.sum() == pytest.approx(gain)


def test_a_matrix_with_no_trips_to_an_island_gains_them_by_gravity(tmp_path):
    study = strait(tmp_path, None)
    given = furness(np.where(CROSSES, 0, costs(1) ** -2.0), 100 * PEOPLE, 100 * PEOPLE)
    pd.DataFrame(given, range(1, 5), range(1, 5)).to_csv(tmp_path / "trips.csv")
    pivoted = benefit(study, {DEMAND: {"matrix": "trips.csv", "decay": {"value": 2}}}, BALANCED)
    assert pivoted == pytest.approx(benefit(study, BALANCED), 1e-8)


@pytest.mark.parametrize("ferry_km", [30, None])
@pytest.mark.parametrize("route", ["logit", "equilibrium"])
@pytest.mark.parametrize("kind", [BALANCED, FREE])
def test_building_and_removing_a_congested_bridge_are_equal_and_opposite(tmp_path, kind, route, ferry_km):
    study, settings = strait(tmp_path, ferry_km), (kind, CONGESTED, {"choice.route": route})
    built = benefit(study, *settings)
    links = pd.read_csv(tmp_path / "links.csv")
    links.assign(project=np.where(links.type == "ferry", "x", "")).to_csv(tmp_path / "links.csv", index=False)
    removal = {"build": ["x"] if ferry_km else [], "close": [{"layer": "road", "where": {"type": "fast"}}]}
    assert benefit(study, *settings, {"projects.p": removal}) == pytest.approx(-built, 1e-6)


def test_a_bridge_in_the_baseline_is_as_one_in_the_base_year(tmp_path):
    toll = {"change": [{"layer": "road", "where": {"type": "fast"}, "set": {"toll": 1}}]}
    study, settings = strait(tmp_path, None), (BALANCED, CONGESTED, {"projects.p": toll})
    committed = benefit(study, *settings, {"baseline.build": ["x"]})
    pd.read_csv(tmp_path / "links.csv").assign(project="").to_csv(tmp_path / "links.csv", index=False)
    assert committed == pytest.approx(benefit(study, *settings), 1e-6)


@pytest.mark.parametrize("kind", [{}, BALANCED, FREE])
@pytest.mark.parametrize("form", [{"form": "power"}, {"form": "combined", "power": 0.5}])
def test_a_decay_is_fitted_to_a_mean_trip_length(tmp_path, kind, form):
    along = np.cumsum([0, 20, 30, 10])
    km = np.abs(along[:, None] - along) + np.diag(INNER_KM)
    decay = form | {"value": 1.3 if len(form) == 1 else 0.1}
    trips = furness(deterrence(decay, costs(FERRY)), PEOPLE, PEOPLE, kind is not FREE)
    fitted = {f"{DEMAND}.decay": form | {"mean_km": float(np.vdot(trips, km) / trips.sum())}}
    study = strait(tmp_path)
    assert benefit(study, kind, fitted) == pytest.approx(
        benefit(study, kind, {f"{DEMAND}.decay": decay}), 1e-7
    )


def test_chosen_trips_have_their_mean_length_on_the_congested_network(tmp_path):
    settings = BALANCED, {f"{DEMAND}.decay": {"mean_km": 14}, "network.link_types.road.capacity": 150}
    result = solve(strait(tmp_path), *settings)
    assert (result.links.flow_before / result.links.capacity).max() > 1
    lengths = result.tables["trip_lengths"]
    km = (lengths.mean_km_before * lengths.trips_before).sum()
    assert km / lengths.trips_before.sum() == pytest.approx(14, 2e-4)


@pytest.mark.parametrize(
    ("demand", "message"),
    [
        ({"decay": {"mean_km": 2}}, r"mean_km is 2, but no decay makes these trips shorter than 9\.3"),
        ({"decay": {"mean_km": 90}}, "no decay makes these trips longer than"),
        ({"decay": {"value": 1, "mean_km": 9}}, "either value, or the mean_km"),
        ({"decay": {"form": "combined", "value": 1}}, "Give power with form = 'combined'"),
        ({"scale": 365}, "a year's already"),
    ],
)
def test_a_demand_that_cannot_be_is_refused(tmp_path, demand, message):
    with pytest.raises(InputError, match=message):
        solve(strait(tmp_path), {f"{DEMAND}.{key}": value for key, value in demand.items()})


def test_a_first_link_needs_a_decay_that_gives_it_a_finite_worth(tmp_path):
    with pytest.raises(InputError, match="power of 1, at which a first or last path"):
        solve(strait(tmp_path, None), BALANCED, {f"{DEMAND}.decay.value": 1})


def test_commuters_cannot_keep_their_jobs_if_the_only_bridge_closes(tmp_path):
    study = write_towns(tmp_path, [(1, 2, 20, "fast", "")], people=[900, 100], jobs=[100, 900])
    purpose = {"productions": {"people": 1}, "attractions": {"jobs": 1}, "decay": DECAYS[1]}
    settings = {
        DEMAND: {"scale": 400, "purposes": {"work": purpose}},
        "projects.p": {"close": [{"layer": "road"}]},
    }
    with pytest.raises(InputError, match="attractions cannot keep their totals"):
        solve(study, settings, BALANCED)
    assert benefit(study, settings, FREE) < 0


@pytest.mark.parametrize("kind", [{}, BALANCED])
def test_external_stations_keep_their_volumes_and_pass_their_through_traffic(tmp_path, kind):
    links = [(1, 2, 10, "road", ""), (1, 2, 9, "fast", "x"), (7, 1, 5, "road", ""), (8, 2, 5, "road", "")]
    study = write_towns(tmp_path, links, people=[0, 500])
    external = {"entering": "into", "leaving": "out", "through": "passing", "decay": {"value": 1}}
    settings = {
        "zones.stations": {"file": "stations.csv", "id": "node", "node": "node"},
        "vehicles.car.load": 1.5,
        DEMAND: {"scale": 365, "external": external},
    }
    (tmp_path / "stations.csv").write_text("node,into,out,passing\n7,1000,900,0.5\n8,450,500,1\n", "utf-8")
    result = solve(study, settings, kind)
    flows = result.links.groupby(["from_node", "to_node"]).vehicles_per_day_before.sum()
    assert [flows[ends] for ends in ((7, 1), (1, 7), (8, 2), (2, 8))] == pytest.approx([1000, 900, 450, 500])
    (tmp_path / "stations.csv").write_text("node,into,out,passing\n7,1000,900,0.9\n8,450,500,0.1\n", "utf-8")
    results = fixedlink.run(study, overrides=settings | kind)
    assert any(note.kind == "repair" and "than the others can take" in note.text for note in results.notes)
    flows = results.projects["p"].links.groupby(["from_node", "to_node"]).vehicles_per_day_before.sum()
    assert [flows[7, 1], flows[2, 8]] == pytest.approx([1000, 500])


@pytest.mark.parametrize("kind", [BALANCED, FREE])
def test_the_identities_hold_beside_an_economy(tmp_path, kind):
    study, settings = write_coupled(tmp_path), kind | {f"{DEMAND}.elasticity": 0}
    result = outcome(study, settings)
    assert max(check["error"] for check in result.summary["checks"].values()) < 1e-7
    for variant in (
        outcome(study, settings | {"solver.method": "iterate"}),
        outcome(write_coupled(tmp_path / "renamed", disguise=True), settings),
    ):
        assert variant.summary["annual_benefit"] == pytest.approx(result.summary["annual_benefit"], 2e-6)
    nothing = fixedlink.run(study, overrides=settings | {"projects.link": {}}).projects["link"]
    assert abs(nothing.summary["annual_benefit"]) < 1e-6 * result.summary["annual_benefit"]


def test_two_purposes_in_one_class_are_two_classes(tmp_path):
    study = write_grid(tmp_path, 3)
    work = {"productions": {"people": 0.3}, "attractions": {"jobs": 1}, "decay": DECAYS[1]}
    visits = {"productions": {"people": 0.2}, "decay": DECAYS[0]}

    def users(**purposes):
        demand = {"scale": 365, "destinations": "balanced", "purposes": purposes}
        return {"value_of_time": 12, "modes": {"road": {"vehicles": ["car"]}}, "demand": demand}

    one = benefit(study, CONGESTED, {"users": {"all": users(work=work, visits=visits)}})
    assert benefit(
        study, CONGESTED, {"users": {"a": users(work=work), "b": users(visits=visits)}}
    ) == pytest.approx(one, 1e-6)


def test_places_on_an_island_keep_their_own_roads_and_a_drawn_link_to_them_is_doubted(tmp_path):
    roads = [([(0, 0), (20, 0)], "road"), ([(26, 0), (34, 0)], "road"), ([(20, 0), (26, 0)], "road", "x")]
    study = write_conventional(tmp_path, roads, {"A": (0, 0)}, [])
    write_points(
        tmp_path / "towns.shp", [(0, 1), (19, 1), (27, 1), (34, 1)], zone=list("ABCD"), people=PEOPLE
    )
    settings = {
        "network.link_types.road": {"speed_kph": 60},
        DEMAND: {"trips_per_head_per_year": 100, "decay": DECAYS[1], "destinations": "balanced"},
        "zones": {"places": "towns.shp", "weight": "people", "count": 4},
    }
    links = solve(study, settings, {"projects.p.build": ["x"]}).links
    on_island = links[links.link_id.astype(str) == "2"]
    assert (on_island.flow_before > 0).any() and (links.query("works == 'new'").flow_after > 0).all()

    write_conventional(tmp_path, roads[:2], {"A": (0, 0)}, [])
    write_lines(tmp_path / "bridge.shp", [roads[2][0]])
    drawn = {"projects.p.add": [{"file": "bridge.shp", "layer": "road", "type": "road"}]}
    notes = fixedlink.run(study, overrides=settings | drawn).notes
    assert any(note.kind == "warning" and "reaches the roads of 2 places" in note.text for note in notes)


@pytest.mark.parametrize("bus", [{"banned": ["bus"]}, {}])
def test_with_two_modes_a_bridge_is_worth_more_the_worse_the_ferry(tmp_path, bus):
    settings = {
        "vehicles.bus": {"layers": ["road"], "load": 30, "cost_per_km": 3, "max_speed_kph": 30},
        "users.private.modes.bus": {"vehicles": ["bus"]},
        "network.link_types.fast": {"speed_kph": 120, **bus},
        "network.link_types.ferry": {"speed_kph": 20, **bus},
        f"{DEMAND}.decay": DECAYS[1],
    }
    short, long, none = (solve(strait(tmp_path / str(km), km), FREE, settings) for km in (20, 300, None))
    assert short.summary["annual_benefit"] < long.summary["annual_benefit"]
    assert long.summary["annual_benefit"] == pytest.approx(none.summary["annual_benefit"], 1e-6)
    for result in (short, long):
        assert result.modes.traffic_after.sum() == pytest.approx(none.modes.traffic_after.sum())
        assert result.tables["user_benefits"].user_benefit.sum() == pytest.approx(
            result.summary["annual_benefit"]
        )


@pytest.mark.parametrize("people", [[5e4, 2e4, 0, 0], PEOPLE])
def test_a_first_link_to_an_island_with_other_jobs_than_workers_cannot_be_balanced(tmp_path, people):
    study = strait(tmp_path, None)
    pd.read_csv(tmp_path / "zones.csv").assign(people=people).to_csv(tmp_path / "zones.csv", index=False)
    work = {"productions": {"people": 1}, "attractions": {"jobs": 1}, "decay": DECAYS[1]}
    settings = {DEMAND: {"scale": 300, "purposes": {"work": work}}}
    with pytest.raises(InputError, match="some trips must cross at any cost"):
        solve(study, settings, BALANCED)
    assert benefit(study, settings, FREE) > 0


def test_an_island_may_be_one_zone_at_the_end_of_the_planned_link(tmp_path):
    study = write_towns(tmp_path, [(1, 2, 20, "road", ""), (2, 3, 20, "fast", "x")], people=PEOPLE[:3])
    result = solve(study, FREE, {f"{DEMAND}.decay": DECAYS[1]})
    after = np.array([[10 * 0.58, 6, 10], [6, 10 * 0.58, 4], [10, 4, 1 * 0.58]])
    before = np.where(np.not_equal.outer([0, 0, 1], [0, 0, 1]), np.inf, after)
    old, new = (logsumexp(-0.3 * cost, b=PEOPLE[:3], axis=1) for cost in (before, after))
    assert result.summary["annual_benefit"] == pytest.approx(100 * PEOPLE[:3] @ (new - old) / 0.3, 1e-7)


def test_a_zone_with_no_near_neighbour_is_warned_of(tmp_path):
    links = [(1, 2, 4, "road", ""), (2, 3, 30, "ferry", ""), (2, 3, 30, "fast", "x")]
    notes = fixedlink.run(write_towns(tmp_path, links, people=PEOPLE[:3]), overrides=BALANCED).notes
    assert any("Trips within zone 3 (15 km)" in note.text for note in notes)
