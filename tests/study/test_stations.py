from dataclasses import replace

import pytest

from fixedlink.errors import InputError, Log
from fixedlink.supply.reading import read_geography
from fixedlink.supply.supply import base_supply
from fixedlink.supply.zone_columns import has_zone_column, zone_column
from tests.gis.files import hours, study_in, ties, write_boxes, write_lines, write_points

STATIONS = {"zones.weight": "people", "zones.stations": {"file": "stations.shp", "id": "name"}}
AT_NODES = {
    "network.layers.road": {"file": "roads.shp", "from_node": "a", "to_node": "b"},
    "zones": {"file": "zones.shp", "node": "node", "weight": "people"},
    "zones.stations": {"file": "stations.csv", "id": "name", "node": "node"},
}
PLACES = {"regions": {"file": "regions.shp", "id": "region"}, "zones": {"places": "zones.shp"}}


@pytest.fixture
def town(tmp_path):
    write_lines(tmp_path / "roads.shp", [[(-9, 0), (0, 0)], [(0, 0), (9, 0)]], a=[1, 2], b=[2, 3])
    columns = {"zone": ["A", "B"], "people": [5, 0], "jobs": [1, 7], "node": [1, 2]}
    write_points(tmp_path / "zones.shp", [(-8.5, 1), (0, 1)], **columns)
    write_points(tmp_path / "stations.shp", [(8.5, 1)], name=["S"], entering=[30])
    write_boxes(tmp_path / "regions.shp", [(-9, -9, 9, 9)], region=["R"])
    return tmp_path


def prepared(folder, *settings, **fed):
    study = study_in(folder, *settings)
    geography = replace(read_geography(study, Log()), **fed)
    supply = base_supply(study, geography, Log())
    return supply, lambda column: zone_column(study, geography, supply, column, "the.key").tolist()


def test_a_station_is_a_zone_at_the_dead_end_with_columns_of_its_own(town):
    supply, column = prepared(town, STATIONS)
    assert supply.zones.iloc[2][["zone", "region", "weight", "share"]].tolist() == ["S", -1, 0, 0]
    assert supply.zones.external.tolist() == [False, False, True]
    assert supply.zones.inner_km[2] > 0
    assert (
        supply.zones.inner_km[:2].tolist()
        == prepared(town, {"zones.weight": "people"})[0].zones.inner_km.tolist()
    )
    assert (8.5, 1, 9, 0) in ties(supply, "connector")
    assert (column("jobs"), column("entering")) == ([1, 7, 0], [0, 0, 30])


def test_places_are_summed_beside_stations(town):
    supply, column = prepared(town, PLACES, STATIONS)
    assert (supply.zones.zone.tolist(), column("jobs"), column("entering")) == (["R", "S"], [8, 0], [0, 30])


def test_a_station_marks_the_zone_of_its_id(town):
    (town / "stations.csv").write_text("name,jobs\na,4\n", encoding="utf-8")
    supply, column = prepared(town, STATIONS, {"zones.stations.file": "stations.csv"})
    assert (supply.zones.external.tolist(), column("jobs")) == ([True, False], [4, 7])
    assert ties(supply, "connector") == ties(
        prepared(town, {"zones.external": {"zone": "A"}})[0], "connector"
    )


def test_stations_at_nodes_enter_at_no_cost(town):
    (town / "stations.csv").write_text("name,node\nS,3\nA,1\n", encoding="utf-8")
    supply, _ = prepared(town, AT_NODES)
    assert supply.zones.external.tolist() == [True, False, True]
    assert hours(supply, "base", 0, 2) == pytest.approx(18 / 50)


@pytest.mark.parametrize(
    ("columns", "empty"),
    [((), [False, True, True]), (("JOBS",), [False, False, True]), (("entering",), [False, True, False])],
)
def test_a_zone_is_in_use_if_any_column_of_trips_is(town, columns, empty):
    assert prepared(town, STATIONS, trip_columns=columns)[0].empty_zones.tolist() == empty


def test_the_weight_may_be_a_column_of_trips(town):
    supply, _ = prepared(town, STATIONS, trip_columns=("people", "entering"), weights_make_trips=False)
    assert supply.empty_zones.tolist() == [False, True, False]


def test_a_place_with_jobs_and_no_people_is_clustered(town):
    settings = PLACES, {"zones.weight": "people", "zones.per_region": 2}
    assert len(prepared(town, *settings)[0].zones) == 1
    assert sorted(prepared(town, *settings, trip_columns=("jobs",))[1]("jobs")) == [1, 7]


def test_a_bad_column_names_the_key(town):
    study, (_, column) = study_in(town, STATIONS), prepared(town, STATIONS)
    geography = read_geography(study, Log())
    assert has_zone_column(study, geography, "entering") and not has_zone_column(study, geography, "enter")
    with pytest.raises(InputError, match=r"the.key: .*'enter' in zones.shp or stations.shp.*'entering'"):
        column("enter")
    with pytest.raises(InputError, match=r"stations.shp, row 1: name is 'S'.*the.key"):
        column("name")


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        ("S,4", {}, "row 2: node is '4'. No link"),
        ("A,3", {}, "row 2: name is 'A'. The zone with that id is at another node"),
        ("S,1", {"zones.through": False}, "A, S share nodes"),
        ("S,3", {"zones.stations": {"file": "stations.csv", "id": "name"}}, "cannot be placed"),
        ("S,3", {"zones.stations.id": "nam"}, "no column 'nam'"),
    ],
)
def test_bad_stations(town, rows, settings, message):
    (town / "stations.csv").write_text(f"name,node\n{rows}\n", encoding="utf-8")
    with pytest.raises(InputError, match=message):
        prepared(town, AT_NODES, settings)
