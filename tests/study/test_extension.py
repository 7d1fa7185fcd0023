"""A project's graph extends the do-minimum's, and a solved network is carried to it as it is."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pytest
from pytest import approx

from fixedlink.coupling.routing import loading, solve_state, until_routes_settle, with_routes
from fixedlink.coupling.solvers import Solver
from fixedlink.coupling.system import FixedShipments, State
from fixedlink.coupling.wardrop import WardropSolver
from fixedlink.errors import InputError, Log
from fixedlink.keys.geography import Works
from fixedlink.network.demand import ElasticDemand
from fixedlink.network.routes.choice_sets import (
    add_congested_routes,
    add_near_best_routes,
    branch,
    first_routes,
)
from fixedlink.network.routes.nesting import flat_forest, nest, no_routes
from fixedlink.network.transport import ClassTraffic, Network
from fixedlink.network.users import Choice, Mode, Periods, UserClass, Vehicle
from fixedlink.supply.reading import read_geography, read_project
from fixedlink.supply.states import do_minimum_links, do_something_links
from fixedlink.supply.supply import base_supply, project_supply
from tests.gis.files import FERRY, RAIL, study_in, supply_in, write_lines, write_points
from tests.network.built import all_pairs, route_links

TYPES = {
    "road": {"speed_kph": 50, "capacity": 400, "preload_share": 0.2},
    "tolled": {"speed_kph": 80, "capacity": 500, "toll": 1.0, "toll_per_km": 0.02, "delay_hours": 0.01},
    "signals": {"speed_kph": 45, "capacity": 400, "delay_function": "akcelik", "alpha": 0.8},
}
CAR, TRAIN = Vehicle(0, (0, 1), cost_per_km=0.1), Vehicle(2, (2,), load=100, cost_per_km=3)
MODES = Mode("road", (CAR,), 0.7), Mode("rail", (CAR, TRAIN, CAR), 0.3, 0.2, 0.1)
USERS = UserClass("private", 10.0, MODES, (0.4, 0.6))
PERIODS = Periods(np.array([1000.0, 3000.0]), np.array([1.0, 0.5]))


def random_study(folder, seed):
    """A congested grid with a ferry and a railway. The do-minimum adds a road, and closes one."""
    rng = np.random.default_rng(seed)
    roads = [[(x, y), (x + 10, y)] for x in (0, 10, 20) for y in (0, 10, 20, 30)]
    roads += [[(x, y), (x, y + 10)] for x in (0, 10, 20, 30) for y in (0, 10, 20)]
    kinds, one_way = rng.choice(list(TYPES), 24), np.isin(np.arange(24), (1, 16))
    kinds[[0, 1, 5, 13]] = "tolled", "road", "road", "signals"
    write_lines(folder / "roads.shp", roads, id=np.arange(24), kind=kinds, oneway=one_way.astype(int))
    zones = np.array([(-1, 1), (31, 2), (29, 31), (1, 29), (16, 21)]) + rng.uniform(-0.4, 0.4, (5, 2))
    write_points(folder / "zones.shp", zones, zone=list("ABCDE"))
    write_lines(folder / "ferry.shp", [[(11, -1), (40, -9), (31, 19)]])
    write_lines(folder / "rail.shp", [[(-2, 2), (31, 33)]])
    write_lines(folder / "committed.shp", [[(20, 0), (30, 10)]])
    road = {"file": "roads.shp", "id": "id", "type": "kind", "direction": "oneway"}
    do_minimum = {"add": [{"file": "committed.shp", "layer": "road", "type": "road"}]}
    do_minimum["close"] = [{"layer": "road", "where": {"id": 5}}]
    keys = {"network.layers.road": road, "network.link_types": TYPES, "baseline": do_minimum}
    return study_in(
        folder, keys, FERRY, RAIL, {"zones.reach_km": 8, "projects.p": drawn_project(folder, rng)}
    )


def drawn_project(folder, rng):
    a, b, c, d = rng.uniform(2, 4, 4)
    roads = [
        [(a, 0), (0, 10 + b)],  # from a tolled link to an Akçelik link
        [(a + 4, 0), (10, 10)],  # from the same link again, to a node
        [(c, 10), (10, 20)],  # from a one-way link
        [(25, 5), (20, 10 + d)],  # from the do-minimum's new link
        [(15, 10), (15, 20)],  # from a closed link
    ]
    write_lines(folder / "new.shp", roads, oneway=[0, 0, 0, 1, 0])
    write_lines(folder / "branch.shp", [[(14.5, 17.5), (33, 3)]])
    write_lines(folder / "crossing.shp", [[(1, 24), (24, 31)]])
    lines = {
        "new.shp": ("road", "tolled"),
        "branch.shp": ("rail", "rail"),
        "crossing.shp": ("ferry", "ferry"),
    }
    add = [{"file": file, "layer": on, "type": kind, "within_m": 300} for file, (on, kind) in lines.items()]
    return {"add": add}


def solved(state):
    solver = (WardropSolver if state.transport.choice.route == "equilibrium" else Solver)("simultaneous", 200)
    return until_routes_settle([state], lambda guess, log: solve_state(solver, guess, "", log, 1e-11), Log())[
        0
    ]


def with_near_best(state):
    network, (sent,) = state.transport, state.transport.traffic
    routes = add_near_best_routes(sent.routes, network.links, loading(state).delay_hours, network.choice)
    return with_routes(state, [routes])


def solved_on(graph, links, choice):
    routes = first_routes(graph, links, USERS, all_pairs(graph), nested=choice.route == "logit")
    network = Network(links, [ClassTraffic(routes, ElasticDemand(np.full(20, 4e5)))], PERIODS, choice)
    no_economy = FixedShipments(np.zeros((0, 0, 0)), np.empty(0))
    return solved(with_near_best(solved(State(network, no_economy, network.congestion.empty(), np.empty(0)))))


def do_minimum_twice(folder, seed, route):
    """An example of the calls: the do-minimum is solved once, and carried to a project's graph."""
    study, log = random_study(folder, seed), Log()
    geography = read_geography(study, log)
    base = base_supply(study, geography, log)
    _, do_minimum = do_minimum_links(study, base, log)
    state = solved_on(base.graph, do_minimum, Choice(route=route, route_spread=15))

    supply = project_supply(study, geography, base, "drawn", study.projects["p"], log)
    assert base.with_fares_of(supply).fare_key == base.fare_key  # or it would need another base year
    _, do_minimum = do_minimum_links(study, supply, Log())
    network, flows = supply.extension.carry(state.transport, state.flows, do_minimum)
    carried = replace(state, transport=network, flows=flows)
    return state, carried, supply, do_something_links(study, supply, "drawn", log)


@pytest.fixture(params=["small", "contracted"])
def size(request, monkeypatch):
    if request.param == "contracted":
        monkeypatch.setattr("fixedlink.network.routes.search._NODES_WORTH_A_CORE", 0)
        monkeypatch.setattr("fixedlink.network.routes.choice_sets._MOST_FOR_EVERY_DETOUR", 0)


@pytest.mark.usefixtures("size")
@pytest.mark.parametrize(("seed", "route"), list(enumerate(["logit", "logit", "plain_logit", "equilibrium"])))
def test_a_carried_state_is_still_solved_and_can_be_searched_from(tmp_path, seed, route):
    state, carried, supply, do_something = do_minimum_twice(tmp_path, seed, route)
    old, new, extension = loading(state), loading(carried), supply.extension
    assert np.diff(extension.first_piece).max() >= 3 and state.transport.links.local.detours
    assert old.delay_hours.max() > 0.01
    assert carried.largest_residual < 1e-10
    assert np.array(new.costs[0]) == approx(np.array(old.costs[0]), rel=1e-10)
    assert new.flow_pce_h == approx(extension.on_pieces(old.flow_pce_h), abs=1e-7)

    links, before, routes = (
        carried.transport.links,
        state.transport.traffic[0].routes,
        carried.transport.traffic[0].routes,
    )
    assert supply.graph.terminals.size > before.modes[0].legs.graph.terminals.size
    again = branch(before, state.transport.links, state.transport.links)
    assert branch(routes, links, links).count == again.count
    assert add_congested_routes(routes, links, new.delay_hours) is routes
    routes = branch(routes, links, do_something)
    routes = add_congested_routes(routes, do_something, new.delay_hours)
    routes = add_near_best_routes(routes, do_something, new.delay_hours, state.transport.choice)
    fresh = first_routes(supply.graph, do_something, USERS, routes.pairs, nested=False)
    assert routes.least_cost(do_something) == approx(fresh.reference_cost[0], rel=1e-6)
    assert (fresh.reference_cost < 0.99 * routes.reference_cost).any()
    for mode in routes.modes:
        for pair in range(0, 20, 3):
            paths = route_links(mode, pair)
            assert len(set(paths)) == len(paths) or len(mode.legs.mode.vehicles) > 1


@pytest.mark.usefixtures("size")
def test_carried_parts_have_the_marks_that_nesting_gives(tmp_path):
    _, carried, supply, _ = do_minimum_twice(tmp_path, 4, "logit")
    ends_at_cut = np.delete(supply.extension.piece, supply.extension.first_piece[1:] - 1)
    mode = carried.transport.traffic[0].routes.modes[0]
    fresh, _ = nest(flat_forest(no_routes(20)), mode.sets, np.arange(20), mode.store, mode.legs)
    # A cut in a link that a pair uses both ways is one more junction, and so gives other parts.
    cuts = [
        supply.graph.head[np.intersect1d([*set().union(*route_links(mode, n))], ends_at_cut)]
        for n in range(20)
    ]
    alike = [np.unique(nodes).size == nodes.size for nodes in cuts]
    assert sum(alike) >= 10
    assert np.array_equal(
        fresh.mark[fresh.root[alike]], mode.nesting.forest.mark[mode.nesting.forest.root[alike]]
    )


def test_the_benefit_is_that_of_solving_everything_on_the_projects_graph(tmp_path):
    state, carried, supply, do_something = do_minimum_twice(tmp_path, 5, "logit")

    def saving(before):
        old = before.transport
        before = with_routes(before, [branch(old.traffic[0].routes, old.links, do_something)])
        network = Network(do_something, before.transport.traffic, old.periods, old.choice)
        after = solved(
            with_near_best(solved(replace(before, transport=network, flows=network.congestion.empty())))
        )
        before = solved(with_routes(before, [after.transport.traffic[0].routes]))
        return loading(before).costs[0].logsum - loading(after).costs[0].logsum

    afresh = solved_on(supply.graph, carried.transport.links, state.transport.choice)
    assert saving(carried) == approx(saving(afresh), rel=1e-6, abs=1e-6)


def test_two_threads_extend_one_do_minimum_and_leave_it_as_it_was(tmp_path):
    study, log = random_study(tmp_path, 6), Log()
    geography = read_geography(study, log)
    base = base_supply(study, geography, log)
    state = solved_on(base.graph, do_minimum_links(study, base, log)[1], Choice())
    network, (mode, _) = state.transport, state.transport.traffic[0].routes.modes

    def snapshot():
        return pickle.dumps(
            [
                base.baseline_state,
                base.layout.connectors,
                mode.sets,
                mode.nesting.forest,
                mode.store.halves.copy(),
            ]
        )

    def least_costs(count):
        works = Works(add=study.projects["p"].add[:count])
        supply = project_supply(study, geography, base, "drawn", works, Log())
        links, carried = do_minimum_links(study, supply, Log())[1], network
        if supply.extension:
            carried, _ = supply.extension.carry(network, state.flows, links)
        return branch(carried.traffic[0].routes, links, supply.project).least_cost(supply.project).tolist()

    before = snapshot()
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(least_costs, range(4))) == list(map(least_costs, range(4)))
    assert snapshot() == before


def test_only_a_project_that_closes_a_fare_service_needs_another_base_year(tmp_path):
    study, log = random_study(tmp_path, 7), Log()
    geography = read_geography(study, log)
    base = base_supply(study, geography, log)
    close, add = [{"layer": "ferry"}], study.projects["p"].add
    projects = [Works(), Works(add=add), Works(close=close), Works(add=add, close=close)]
    supplies = [project_supply(study, geography, base, "p", works, log) for works in projects]
    keys = [base.with_fares_of(supply).fare_key for supply in supplies]
    assert base.fare_key == keys[0] == keys[1] != keys[2] == keys[3]
    assert supplies[0].extension is None and supplies[0].graph is base.graph


@pytest.fixture
def drawing(tmp_path):
    """Return a frame of lines, and a function from such a frame, or a path, to a project's supply."""
    study, log = random_study(tmp_path, 8).model_copy(update={"projects": {}}), Log()
    geography = read_geography(study, log)
    base = base_supply(study, geography, log)
    (tmp_path / "roads.shp").unlink()  # nothing is read again

    def supply_with(file, layer="road"):
        works = Works(add=[{"file": file, "layer": layer, "type": "road", "within_m": 300}])
        works = pickle.loads(pickle.dumps(works))
        return project_supply(study, read_project(study, geography, "p", works, log), base, "p", works, log)

    return gpd.read_file(tmp_path / "new.shp"), supply_with


def test_a_frame_in_any_crs_gives_the_graph_that_its_file_does(tmp_path, drawing):
    frame, supply_with = drawing
    from_file = supply_with(tmp_path / "new.shp")
    for given in (frame, frame.to_crs(32633).rename_geometry("shape").set_axis(list("abcde"))):
        supply = supply_with(given)
        assert np.array_equal(supply.graph.tail, from_file.graph.tail)
        assert supply.project.free_hours == approx(from_file.project.free_hours)
        assert "drawn:5" in set(supply.links.link_id)
    assert supply_with(frame.geometry[:1]).extension


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda frame: gpd.GeoDataFrame(geometry=list(frame.geometry)), "drawn: has no coordinate system"),
        (lambda frame: frame[:0], "drawn: holds no shapes"),
        (lambda frame: frame.drop(columns="geometry"), "drawn: holds no shapes"),
        (lambda frame: frame.set_geometry(frame.representative_point()), "drawn, row 1: is a Point"),
    ],
)
def test_a_frame_without_lines_on_the_earth_is_refused(drawing, spoil, message):
    frame, supply_with = drawing
    with pytest.raises(InputError, match=message):
        supply_with(spoil(frame))
    with pytest.raises(InputError, match=r"projects.p.add\[1\].layer: there is no layer 'raod'"):
        supply_with(frame, "raod")


def two_cuts_and_a_junction_between(folder, at_cm):
    """Two zones join a road 1.6 cm apart, and a project's line leaves it `at_cm` beyond the first."""
    write_lines(folder / "roads.shp", [[(-10, 0), (10, 0)]])
    write_points(folder / "zones.shp", [(0, 0.01), (1.6e-5, -0.01), (10, 0)], zone=list("ABC"))
    write_lines(folder / "new.shp", [[(at_cm * 1e-5, 0), (5, 3), (10, 0)]])
    return {"zones.connectors": 1, "projects.p.add": [{"file": "new.shp", "layer": "road"}]}


@pytest.mark.parametrize(("at_cm", "nearer"), [(0.7, 0), (0.9, 1)])
def test_a_junction_at_one_spot_with_two_old_nodes_joins_the_nearer(tmp_path, at_cm, nearer):
    supply = supply_in(tmp_path, two_cuts_and_a_junction_between(tmp_path, at_cm))
    graph, extension = supply.graph, supply.extension
    assert (np.diff(extension.first_piece) == 1).all()
    entries = [graph.head[graph.tail == zone].item() for zone in (0, 1)]
    on_new_line = graph.tail[extension.old_link < 0]
    assert entries[nearer] in on_new_line and entries[1 - nearer] not in on_new_line


def test_a_line_that_merges_two_old_nodes_all_the_same_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("fixedlink.gis.topology.Pieces.snap", lambda pieces, sites: sites)
    with pytest.raises(
        InputError, match=r"new.shp: its lines would merge two nodes .* lon 12.0000, lat 55.0000"
    ):
        supply_in(tmp_path, two_cuts_and_a_junction_between(tmp_path, 0.7))
