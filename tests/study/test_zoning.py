import numpy as np
import pytest
from pytest import approx

from fixedlink.errors import InputError, Log
from fixedlink.supply.reading import read_geography
from fixedlink.supply.supply import prepare_supply
from tests.gis.files import FERRY, said, study_in, supply_in, ties, write_boxes, write_lines, write_points

REGIONS = {"regions": {"file": "regions.shp", "id": "name", "group": "land"}}
PLACES = REGIONS | {"zones": {"places": "places.shp", "weight": "people", "per_region": 2, "connectors": 2}}


@pytest.fixture
def land(tmp_path):
    """A main road through two regions, and an island's road 3 km off it."""
    write_lines(tmp_path / "roads.shp", [[(-40, 0), (40, 0)], [(18, 3), (22, 3)]])
    write_boxes(tmp_path / "regions.shp", [(0, -9, 40, 9), (-40, -9, 0, 9)], name=["E", "W"], land=[1, 1])
    places = [(-30, 1), (-34, 1), (-33, 1), (-5, 1), (20, 4), (-30, 50)]
    write_points(tmp_path / "places.shp", places, name=list("WWWWEW"), people=[4, 3, 1, 2, 7, 10])
    return tmp_path


def test_places_are_clustered_and_joined_to_the_connected_network(land):
    supply = supply_in(land, PLACES, log=(log := Log()))
    assert supply.zones.zone.tolist() == ["E-1", "W-1", "W-2"]
    assert supply.zones.region.tolist() == [0, 1, 1]
    assert supply.zones.weight.tolist() == [7, 18, 2]
    assert supply.zones.share.tolist() == approx([1, 0.9, 0.1])
    assert supply.zones.inner_km[1] == approx(2 / 3 * np.sqrt(360 / np.pi), rel=1e-4)
    expected = [(-34, 0, -31.875, 1), (-31.875, 1, -30, 0), (-5, 0, -5, 1), (20, 0, 20, 4)]
    assert np.array(ties(supply, "connector")) == approx(np.array(expected), abs=0.006)
    assert "1 places (37.04% of the weight) are over 20 km" in said(log, "repair")


def test_a_ferry_makes_an_island_part_of_the_connected_network(land):
    write_lines(land / "ferry.shp", [[(18, 0), (18, 3)]])
    assert (20, 3, 20, 4) in ties(supply_in(land, PLACES, FERRY), "connector")


def test_an_own_zone_stays_on_its_island(land):
    write_lines(
        land / "roads.shp", [[(-40, 1), (40, 1)], [(18, 3), (21, 3)], [(21, 3), (29, 3)], [(29, 3), (29, 9)]]
    )
    write_points(land / "zones.shp", [(20, 2.1)], zone=[1])
    assert ties(supply_in(land, {"zones.connectors": 4}), "connector") == [(20, 2.1, 20, 3)]


def test_connectors_avoid_motorways_and_planned_roads_and_long_ones_are_named(land):
    lines = [[(-9, y), (9, y)] for y in (1, 2, 12)]
    write_lines(land / "roads.shp", lines, kind=["fast", "road", "road"], plan=["", "x", ""])
    write_points(land / "zones.shp", [(0, 0)], zone=["far"])
    settings = {
        "network.layers.road": {"file": "roads.shp", "type": "kind", "planned": "plan"},
        "network.link_types.fast": {"speed_kph": 99, "limited_access": True},
    }
    assert ties(supply_in(land, settings, log=(log := Log())), "connector") == [(0, 0, 0, 12)]
    assert "far (12 km, from lon 12.0000, lat 55.0000)" in said(log, "warning")


def test_each_region_is_a_zone_if_there_are_no_others(land):
    study = study_in(land, REGIONS, {"zones": {}})
    geography = read_geography(study, Log())
    zones = prepare_supply(study, geography, Log())["p"].zones
    assert (geography.region_ids, geography.region_groups) == (["E", "W"], ["1", "1"])
    assert (zones.zone.tolist(), zones.share.tolist()) == (["E", "W"], [1, 1])
    assert zones.weight.isna().all()


def test_own_zones_get_regions_by_position_or_by_column(land):
    write_points(
        land / "zones.shp", [(-9, 0), (9, 0), (19, 0), (60, 0)], zone=[4, 3, 2, 1], of=["E", "E", "W", ""]
    )
    by_position, by_column = (supply_in(land, REGIONS, more).zones for more in ({}, {"zones.region": "of"}))
    assert by_position.zone.tolist() == ["4", "3", "2", "1"]
    assert (by_position.region.tolist(), by_position.share.tolist()) == ([1, 0, 0, -1], [1, 0.5, 0.5, 0])
    assert by_column.region.tolist() == [0, 0, 1, -1]


def test_zones_ids_are_not_taken_for_regions_because_their_columns_have_one_name(land):
    write_boxes(land / "regions.shp", [(0, -9, 40, 9), (-40, -9, 0, 9)], id=[1, 2])
    settings = {"regions": {"file": "regions.shp", "id": "id"}, "zones.id": "id"}
    write_points(land / "zones.shp", [(-9, 0), (9, 0), (8, 0)], id=[1, 2, 3])
    assert supply_in(land, settings).zones.region.tolist() == [1, 0, 0]
    write_points(land / "zones.shp", [(-9, 0), (9, 0)], id=[1, 2])
    with pytest.raises(InputError, match=r"row 1: id is '1'.*lies in another"):
        supply_in(land, settings)


def test_zones_may_be_a_csv_file(land):
    (land / "zones.csv").write_text("zone,lon,lat\n007,12.1,55\n8,11.9,55\n", encoding="utf-8")
    zones = supply_in(land, REGIONS, {"zones.file": "zones.csv"}).zones
    assert zones[["zone", "region", "lon"]].to_numpy().tolist() == [["007", 0, 12.1], ["8", 1, 11.9]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"zones": {}}, "zones.file is missing"),
        ({"zones.places": "places.shp"}, "both given"),
        ({"zones.per_region": 2}, "no zones.places"),
        ({"zones.file": "places.shp"}, "zones.id is missing.*name, people"),
        ({"zones": {"file": "places.shp", "id": "name"}}, "row 2: name is 'W'. An earlier row"),
        (PLACES | {"zones.region": "people"}, "places.shp, row 1: people is '4'. It is not in regions.shp"),
        (PLACES | {"zones.weight": "name"}, "row 1: name is 'W'. Write a number"),
        (PLACES | {"zones.reach_km": 2}, r"no place is within .* 'E' \(4.0 km\)"),
        (PLACES | {"regions": {"file": "regions.shp", "id": "land"}}, "regions.shp, row 2: land is '1'"),
    ],
)
def test_bad_zones(land, settings, message):
    write_points(land / "zones.shp", [(0, 0)], zone=[1])
    with pytest.raises(InputError, match=message):
        supply_in(land, settings)


@pytest.mark.parametrize(
    ("points", "message"),
    [([(9, 0), (8, 0)], "no row in 'W'"), ([(9, 0), (-9, 0)], "people is 0 in all of 'W'")],
)
def test_an_economy_needs_a_zone_with_weight_in_every_region(land, points, message):
    write_points(land / "zones.shp", points, zone=[1, 2], people=[5, 0])
    study = study_in(land, REGIONS, {"zones.weight": "people"})
    geography = read_geography(study, Log())
    assert prepare_supply(study, geography, Log())["p"].zones.share.sum() > 0
    with pytest.raises(InputError, match=message):
        prepare_supply(study.model_copy(update={"economy": object()}), geography, Log())
