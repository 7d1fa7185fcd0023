"""A cost for entering a system of roads, on cases worked by hand."""

import networkx as nx
import numpy as np
import pytest
from pytest import approx

import fixedlink
from fixedlink.errors import InputError, Log
from fixedlink.study.file import read_study
from fixedlink.supply.reading import read_geography
from fixedlink.supply.states import base_links_with, do_minimum_links, do_something_links
from fixedlink.supply.supply import prepare_supply
from tests.gis.files import hours, said, study_in, supply_in, write_lines, write_points
from tests.reference.studies import WARDROP, town
from tests.study.test_local_aadt import assert_same_links
from tests.study.towns import DEMAND, solve, write_grid, write_towns

ENTRY = "network.entries.tolled"
MOTORWAY = {"layer": "road", "where": {"kind": "m"}, "toll": {"car": 3, "truck": 7}, "delay_hours": 0.1}
CROSS = {"network.layers.road": {"file": "roads.shp", "id": "id", "planned": "plan"}, ENTRY: MOTORWAY}
WEST, MIDDLE, EAST, NORTH, SOUTH = range(5)


@pytest.fixture
def cross(tmp_path):
    """A motorway from west to east, a road that crosses it, and a planned one from its eastern end."""
    lines = [
        [(-30, 0), (0, 0)],
        [(0, 0), (30, 0)],
        [(0, 10), (0, 0)],
        [(0, 0), (0, -10)],
        [(30, 0), (0, 10)],
    ]
    write_lines(tmp_path / "roads.shp", lines, id=[1, 2, 3, 4, 5], kind=[*"mmaaa"], plan=[*[None] * 4, "x"])
    write_points(tmp_path / "zones.shp", [(-30, 0), (-20, 0), (30, 0), (0, 10), (0, -10)], zone=[*"WMENS"])
    return tmp_path


def tolls(supply, state, origin, destination):
    """Return what each vehicle pays on the quickest route."""
    graph, links, network = supply.graph, getattr(supply, state), nx.DiGraph()
    for link in np.flatnonzero(links.open & ((graph.tail >= graph.zone_count) | (graph.tail == origin))):
        time = links.free_hours[link] + links.fixed_hours[link]
        network.add_edge(graph.tail[link], graph.head[link], weight=time, link=link)
    path = nx.dijkstra_path(network, origin, destination)
    return (
        links.toll[:, [network.edges[pair]["link"] for pair in nx.utils.pairwise(path)]].sum(axis=1).tolist()
    )


@pytest.mark.parametrize(
    ("origin", "destination", "km", "entries"),
    [
        (WEST, MIDDLE, 10, 1),
        (WEST, EAST, 60, 1),
        (NORTH, EAST, 40, 1),
        (EAST, SOUTH, 40, 1),
        (NORTH, SOUTH, 20, 0),
    ],
)
def test_a_hop_pays_what_a_long_trip_does_and_crossing_is_free(cross, origin, destination, km, entries):
    supply = supply_in(cross, CROSS)
    assert tolls(supply, "base", origin, destination) == [3 * entries, 7 * entries]
    assert hours(supply, "base", origin, destination) == approx(km / 50 + 0.1 * entries, rel=1e-5)


def test_a_list_of_selectors_is_one_system_and_two_tables_are_two(cross):
    one, other = (MOTORWAY | {"where": {"id": link}} for link in (1, 2))
    union = supply_in(cross, CROSS, {f"{ENTRY}.where": [one["where"], other["where"]]})
    two = supply_in(cross, CROSS, {ENTRY: one, "network.entries.other": other | {"toll": 1}})
    assert (tolls(union, "base", WEST, EAST), tolls(two, "base", WEST, EAST)) == ([3, 7], [4, 8])


def test_a_planned_system_has_no_ramps_until_it_is_built(cross):
    supply = supply_in(cross, CROSS, {f"{ENTRY}.where": {"plan": "x"}, "projects.p.build": ["x"]})
    ramps = (supply.links.kind == "ramp").to_numpy()
    assert (supply.baseline.open[ramps].sum(), supply.project.open[ramps].sum()) == (0, 4)
    assert (tolls(supply, "baseline", NORTH, EAST), tolls(supply, "project", NORTH, EAST)) == ([0, 0], [3, 7])


@pytest.mark.parametrize(("kind", "entries"), [("m", 1), ("a", 2)])
def test_an_added_line_is_in_the_system_if_it_matches(cross, kind, entries):
    write_lines(cross / "new.shp", [[(-10, 0), (-10, 1), (10, 1), (10, 0)]], kind=[kind])
    works = {"add": [{"file": "new.shp", "layer": "road", "type": "fast"}]}
    supply = supply_in(cross, CROSS, {"projects.p": works, "network.link_types.fast.speed_kph": 200})
    assert tolls(supply, "project", WEST, EAST) == [3 * entries, 7 * entries]
    assert tolls(supply, "baseline", WEST, EAST) == [3, 7]
    old, first, piece = supply_in(cross, CROSS), supply.extension.first_piece, supply.extension.piece
    np.testing.assert_array_equal(np.add.reduceat(supply.base.toll[:, piece], first[:-1], 1), old.base.toll)
    follows = np.setdiff1d(np.arange(1, len(piece)), first)
    assert follows.size and (supply.graph.head[piece[follows - 1]] == supply.graph.tail[piece[follows]]).all()


def test_turning_to_the_other_carriageway_is_no_second_entry(tmp_path):
    lines = [[(-30, 0), (30, 0)], [(30, 0.02), (-30, 0.02)], [(0, -10), (0, -20)]]
    write_lines(tmp_path / "roads.shp", lines, kind=[*"mma"], way=[*"FFB"])
    write_lines(tmp_path / "new.shp", [[(0, -10), (0, 0)]], kind=["m"], way=["B"])
    write_points(tmp_path / "zones.shp", [(0, -20), (-30, 0.02)], zone=[*"SW"])
    keys = {"network.layers.road.direction": "way", "projects.p.add": [{"file": "new.shp", "layer": "road"}]}
    supply = supply_in(tmp_path, keys, {ENTRY: MOTORWAY})
    assert hours(supply, "project") == approx(50 / 50 + 0.1, rel=1e-3)
    assert tolls(supply, "project", 0, 1) == [3, 7]


def test_local_traffic_takes_one_detour_round_a_closure_that_enters_the_system(cross):
    works = {"projects.p": {"build": ["x"], "close": [{"layer": "road", "where": {"id": [2, 3]}}]}}
    lines = [[(-30, 0), (0, 10)], [(0, 0), (30, 0)], [(0, 10), (0, 0)], [(30, 0), (0, 10)]]
    write_lines(cross / "roads.shp", lines, id=[1, 2, 3, 5], kind=[*"amaa"], plan=[*[None] * 3, "x"])
    write_points(cross / "zones.shp", [(-30, 0), (30, 0)], zone=[*"WE"])
    supply = supply_in(cross, CROSS, works, log=(log := Log()))
    links = do_something_links(study_in(cross, CROSS, works), supply, "p", log)
    assert links.local_pce_h[supply.links.link_id.isin([5])] == approx([200, 200])
    assert not said(log, "warning")


def test_a_loose_end_is_still_found_beside_a_ramp(cross):
    write_lines(cross / "more.shp", [[(0, -10), (9, -10)], [(9, -10), (9, -19)]], kind=[*"ma"])
    write_lines(cross / "far.shp", [[(50, 50), (60, 50)]], kind=["m"])
    supply_in(cross, CROSS, {"projects.p.add": [{"file": "more.shp", "layer": "road"}]}, log=(log := Log()))
    assert said(log, "warning").count("more.shp, row") == 1
    with pytest.raises(InputError, match="touches nothing"):
        supply_in(cross, CROSS, {"projects.p.add": [{"file": "far.shp", "layer": "road"}]})


def test_links_at_other_costs_are_those_of_the_study_prepared_afresh(cross):
    dearer = CROSS, {f"{ENTRY}.toll": 9, f"{ENTRY}.delay_hours": 0.3}
    study = study_in(cross, *dearer)
    afresh = do_minimum_links(study, supply_in(cross, *dearer), Log())[0]
    assert_same_links(base_links_with(study, supply_in(cross, CROSS)), afresh)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({f"{ENTRY}.layer": "rood"}, "entries.tolled.layer: there is no layer 'rood'"),
        ({f"{ENTRY}.toll": {"bus": 1}}, "entries.tolled.toll: there is no vehicle 'bus'"),
        ({f"{ENTRY}.where": [{"id": 1}, {"id": 9}]}, "entries.tolled.where: id = '9' matches no row"),
        ({f"{ENTRY}.where": []}, "entries.tolled.where"),
        ({"network.entries.all": {"layer": "road"}}, r"\(link 1\) is in network.entries.tolled too"),
    ],
)
def test_faulty_keys_are_refused_by_name(cross, keys, message):
    with pytest.raises(InputError, match=message):
        supply_in(cross, CROSS, keys)


FAST = {"layer": "road", "where": {"type": "fast"}}


def corridor(folder, trips):
    """Towns 1, 2 and 3 on a slow road, a planned fast one through them, and 4 and 5 on either side of 2."""
    links = [(a, a + 1, 60, *kind) for a in (1, 2) for kind in (("road", ""), ("fast", "x"))]
    study = write_towns(folder, [*links, (4, 2, 10, "road", ""), (2, 5, 10, "road", "")], people=[1e4] * 5)
    (folder / "trips.csv").write_text(f"origin,destination,trips\n{trips}", encoding="utf-8")
    return study, {DEMAND: {"matrix": "trips.csv"}, ENTRY: FAST | {"toll": 2, "delay_hours": 0.1}} | WARDROP


def test_the_revenue_is_entries_times_the_toll(tmp_path):
    results = solve(*corridor(tmp_path, "1,2,1000\n1,3,200\n4,3,30\n4,5,5000\n"))
    entries, hours_saved = 1230, 1030 * (0.5 - 0.1) + 200 * (1 - 0.1)
    assert results.summary["toll_revenue_change"] == approx({"private": 2 * entries})
    assert results.summary["annual_benefit"] == approx(12 * hours_saved)
    fast = results.links[results.links["type"] == "fast"]
    assert sorted(zip(fast["from_node"], fast["to_node"], strict=True)) == [(1, 2), (2, 1), (2, 3), (3, 2)]


def test_a_zone_that_routes_may_not_pass_through_charges_entry_and_stays_shut(tmp_path):
    study, keys = corridor(tmp_path, "1,2,1000\n2,3,200\n")
    keys["zones.through"] = False
    assert solve(study, keys).summary["toll_revenue_change"] == approx({"private": 2 * 1200})
    read = read_study(study, keys)
    supply = prepare_supply(read, read_geography(read, Log()), Log())["p"]
    assert (hours(supply, "project", 0, 1), hours(supply, "project", 0, 2)) == (approx(0.6), np.inf)


def test_a_toll_in_cents_is_doubted(tmp_path):
    study, keys = corridor(tmp_path, "1,2,1000\n")
    notes = solve(study, keys, {f"{ENTRY}.toll": 550}).notes
    assert any("network.entries.tolled.toll is 550" in note.text for note in notes)


@pytest.mark.parametrize("rule", ["logit", "plain_logit", "equilibrium"])
def test_free_entry_changes_nothing_though_each_ramp_is_a_loop_of_no_cost(tmp_path, rule):
    study = write_grid(tmp_path, 5)
    keys = {"choice.route": rule, "network.link_types.road.capacity": 200}
    free = {ENTRY: {"layer": "road", "where": [{"type": "fast"}, {"id": list(range(0, 40, 3))}]}}
    plain, ramped = solve(study, keys), solve(study, keys, free)
    if rule != "equilibrium":
        assert ramped.summary["routes"] == plain.summary["routes"]
    if rule == "logit":  # routes that cross, one of them in the system, are nested as at a flyover
        ramped = solve(study, keys, {ENTRY: FAST})
    assert ramped.summary["annual_benefit"] == approx(plain.summary["annual_benefit"], rel=1e-6)


@pytest.mark.parametrize("rule", [{}, WARDROP])
def test_a_drawn_project_that_cuts_the_system_starts_from_the_same_do_minimum(tmp_path, rule):
    study = town(tmp_path, {})[0]
    entry = {ENTRY: {"layer": "road", "where": {"id": [0, 4, 8, 11, 13]}, "toll": 0.3, "delay_hours": 0.01}}
    entry |= {"projects.diagonal.add": [], "projects.diagonal.close": [{"layer": "road", "where": {"id": 5}}]}
    projects = fixedlink.run(study, overrides=entry | rule).projects
    cut, whole = (
        projects[name].links["flow_before"] @ projects[name].links["length_km"]
        for name in ("chord", "diagonal")
    )
    assert cut == approx(whole, rel=1e-3) and projects["chord"].summary["toll_revenue_change"]
