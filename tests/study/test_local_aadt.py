"""Local traffic by road class and density, and the base year's links at other numbers."""

from dataclasses import fields

import numpy as np
import pytest
from pytest import approx
from scipy.special import erf

from fixedlink.errors import InputError, Log
from fixedlink.supply.states import base_links_with, do_minimum_links, has_density
from tests.gis.files import study_in, supply_in, write_lines, write_points

ROAD = "network.link_types.road"
PEOPLE = 50_000
LOCAL = {
    "zones.weight": "people",
    "network.hours_per_year": 3650,
    "network.layers.road": {"file": "roads.shp", "id": "id", "planned": "plan"},
    ROAD: {"speed_kph": 50, "capacity": 1000, "local_aadt": 2000, "local_density_power": 0.5},
}


@pytest.fixture
def town(tmp_path):
    """Everyone lives 1 km north of where the first road starts."""
    lines = [[(0, 0), (4, 0)], [(4, 0), (30, 0)], [(30, 0), (60, 0)], [(0, 0), (2, 2), (4, 0)]]
    write_lines(
        tmp_path / "roads.shp", lines, id=[1, 2, 3, 4], plan=[None, None, None, "a"], own=[7, None, None, 9]
    )
    write_points(tmp_path / "zones.shp", [(0, 1), (60, 0)], zone=["W", "E"], people=[PEOPLE, 0])
    return tmp_path


def preloads(supply, state="base"):
    flows = supply.links.assign(flow=getattr(supply, state).preload_pce_h).groupby("link_id")["flow"]
    assert flows.min().equals(flows.max())
    return flows.max().to_dict()


def mean_density(start_km, end_km, radius_km):
    """The Gaussian's integral along the axis, with the floor."""
    along = np.diff(erf(np.array([start_km, end_km]) / radius_km / np.sqrt(2)))[0] / 2
    across = np.exp(-0.5 / radius_km**2) / np.sqrt(2 * np.pi) / radius_km
    return 1 + PEOPLE * across * along / (end_km - start_km)


@pytest.mark.parametrize("radius_km", [2, 5])
def test_local_traffic_follows_the_mean_density_along_each_line(town, radius_km):
    supply = supply_in(town, LOCAL, {"network.local_radius_km": radius_km, "projects.p.build": ["a"]})
    spans = {1: (0, 4), 2: (4, 30), 3: (30, 60)}
    expected = {link: 200 * np.sqrt(mean_density(*span, radius_km) / 1000) for link, span in spans.items()}
    assert preloads(supply) == approx(expected | {4: 0}, rel=0.01)
    assert preloads(supply, "project") == preloads(supply) and has_density(supply)


def test_places_count_where_they_lie_and_not_at_their_zones_centroid(town):
    write_points(town / "places.shp", [(0, 1), (15, 0), (60, 0)], people=[PEOPLE, PEOPLE, 1])
    zones = {"zones": {"places": "places.shp", "weight": "people", "count": 2}}
    assert preloads(supply_in(town, LOCAL, zones))[1] == approx(preloads(supply_in(town, LOCAL))[1], rel=1e-6)


def test_an_external_zone_has_no_residents(town):
    alone = preloads(supply_in(town, LOCAL))
    write_points(town / "zones.shp", [(0, 1), (60, 0)], zone=["W", "E"], people=[PEOPLE, PEOPLE])
    assert preloads(supply_in(town, LOCAL))[3] > 10 * alone[3]
    assert preloads(supply_in(town, LOCAL, {"zones.external": {"zone": "E"}})) == alone


@pytest.mark.parametrize(
    ("network", "hours"),
    [
        ({}, 8760),
        ({"network.hours_per_year": 4000}, 4000),
        (
            {
                "network.periods.peak": {"hours_per_year": 1000, "share": 0.5, "preload_factor": 2},
                "network.periods.rest": {"hours_per_year": 5000, "share": 0.5, "preload_factor": 0.5},
            },
            4500,
        ),
    ],
)
def test_a_year_has_365_days_of_it_whatever_the_periods(town, network, hours):
    keys = {"network.layers.road.id": "id", ROAD: {"speed_kph": 50, "local_aadt": 2000}}
    assert preloads(supply_in(town, keys, network))[1] * hours == approx(365 * 2000)


def test_a_column_overrules_it_and_added_lines_have_none(town):
    write_lines(town / "new.shp", [[(4, 0), (4, 3), (30, 0)]], id=[5])
    keys = {
        "network.layers.road.columns.preload": "own",
        "projects.p.add": [{"file": "new.shp", "layer": "road"}],
    }
    assert preloads(supply_in(town, LOCAL, keys), "project") == preloads(supply_in(town, LOCAL)) | {
        1: 7,
        5: 0,
    }


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({f"{ROAD}.preload_share": 0.1}, "road: preload_share and local_aadt both"),
        ({"zones": {"file": "zones.shp"}}, "road.local_density_power needs .* zones.weight"),
        ({"projects.p.change": [{"layer": "road", "set": {"local_aadt": 1}}]}, "cannot set local_aadt"),
    ],
)
def test_what_cannot_be_is_refused_by_name(town, keys, message):
    with pytest.raises(InputError, match=message):
        supply_in(town, LOCAL, keys)


def test_without_weights_there_is_no_density(town):
    assert not has_density(supply_in(town))


def assert_same_links(links, expected):
    for key in fields(links):
        np.testing.assert_array_equal(getattr(links, key.name), getattr(expected, key.name), key.name)


@pytest.mark.parametrize(
    "other",
    [
        {},
        {f"{ROAD}.speed_kph": 60, f"{ROAD}.capacity": 900, f"{ROAD}.alpha": 0.3, f"{ROAD}.toll_per_km": 2},
        {f"{ROAD}.local_aadt": 100, f"{ROAD}.local_density_power": 0.8, "network.local_radius_km": 3},
        {"network.hours_per_year": 5000, "zones.connector_speed_kph": 40},
    ],
)
def test_links_at_other_numbers_are_those_of_the_study_prepared_afresh(town, other):
    study, afresh = study_in(town, LOCAL, other), supply_in(town, LOCAL, other)
    assert_same_links(
        base_links_with(study, supply_in(town, LOCAL)), do_minimum_links(study, afresh, Log())[0]
    )


def test_it_is_smooth_in_the_radius_as_people_come_within_reach(town):
    """At 5 km the town is six radii from the third road."""
    supply, third = supply_in(town, LOCAL), []
    for radius_km in np.linspace(5, 5.1, 21):
        study = study_in(town, LOCAL, {"network.local_radius_km": float(radius_km)})
        third.append(base_links_with(study, supply).preload_pce_h[supply.links.link_id.isin([3])][0])
    slope = np.diff(third)
    assert (slope >= 0).all() and (np.diff(slope) >= 0).all() and slope[-1] > 0
