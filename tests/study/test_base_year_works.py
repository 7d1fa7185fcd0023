"""A scheme that is already open is appraised from a base year that has it."""

import numpy as np
import pytest
from pytest import approx

import fixedlink
from fixedlink.errors import InputError, Log
from fixedlink.supply.states import base_links_with, do_minimum_links, do_something_links
from tests.gis.files import said, study_in, supply_in, write_lines, write_points
from tests.reference.studies import EXAMPLES, WARDROP, town, two_towns
from tests.study.test_local_aadt import assert_same_links
from tests.study.towns import DEMAND, solve, write_grid

BUILD = {"build": ["x"]}
CLOSE = {"close": [{"layer": "road", "where": {"id": 5}}]}
FREE = {"change": [{"layer": "road", "where": {"id": [5, 6]}, "set": {"toll": 0}}]}
TOLLED = {"network.link_types.road.toll": 0.5}
CONGESTED = {"network.link_types.road.capacity": 150, "network.link_types.road.local_aadt": 300}


def benefit(results):
    return results.summary["annual_benefit"]


def flows(results, state):
    links = results.links.set_index(["link_id", "from_node", "to_node"])[f"flow_{state}"]
    return links[links > 1e-6].to_dict()


@pytest.mark.parametrize("works", [BUILD, CLOSE, FREE])
@pytest.mark.parametrize("rule", [{}, WARDROP])
def test_with_given_trips_the_benefit_is_the_plain_studys(tmp_path, works, rule):
    study = write_grid(tmp_path, 4)
    trips = [
        f"{o},{d},{20_000 + 900 * o}"
        for o in range(1, 17)
        for d in range(1, 17)
        if (o + d) % 3 == 1 and o != d
    ]
    (tmp_path / "trips.csv").write_text("\n".join(["origin,destination,trips", *trips]), encoding="utf-8")
    keys = {DEMAND: {"matrix": "trips.csv"}, "projects.p": works} | TOLLED | CONGESTED | rule
    plain, opened = solve(study, keys), solve(study, keys, {"base_year": works})
    assert abs(benefit(plain)) > 1e4
    assert benefit(opened) == approx(benefit(plain), rel=1e-6)


@pytest.mark.parametrize(
    "demand", [{"elasticity": -0.6}, {"destinations": "free"}, {"destinations": "balanced"}]
)
def test_with_responsive_demand_it_is_the_opposite_of_closing_the_road(tmp_path, demand):
    study, open_road = write_grid(tmp_path, 4), {"network.layers.road.planned": {}}
    keys = {f"{DEMAND}.{key}": value for key, value in demand.items()} | CONGESTED | WARDROP
    closing = {"projects.p": {"close": [{"layer": "road", "where": {"project": "x"}}]}}
    opened, closed = solve(study, keys, {"base_year": BUILD}), solve(study, keys, open_road, closing)
    assert flows(opened, "after") == approx(flows(closed, "before"), rel=1e-5)
    assert flows(opened, "before") == approx(flows(closed, "after"), rel=1e-5)
    assert benefit(opened) == approx(-benefit(closed), rel=1e-5)
    # A gravity model that chooses destinations gives one demand function, whichever year it starts from.
    assert (benefit(opened) == approx(benefit(solve(study, keys)), rel=1e-5)) == ("destinations" in demand)


@pytest.mark.parametrize("economy", ["static", "plants"])
def test_with_an_economy_the_do_something_is_the_base_year_again(tmp_path, economy):
    study, keys = two_towns(tmp_path, economy, WARDROP)
    works = {"build": ["link"]}
    closing = {
        "network.layers.road.planned": {},
        "projects.link.build": [],
        "projects.link.close": [{"layer": "road", "where": {"id": 2}}],
    }
    opened, closed = (
        fixedlink.run(study, overrides=keys | more).projects["link"]
        for more in ({"base_year": works}, closing)
    )
    assert flows(opened, "after") == approx(flows(closed, "before"), rel=1e-6)
    assert flows(opened, "before") == approx(flows(closed, "after"), rel=1e-6)
    # Each benefit is at its own do-minimum's prices, but the ratios of utility are exactly inverse.
    gain, loss = (np.log1p(results.regions["ev_percent"].to_numpy() / 100) for results in (opened, closed))
    assert gain == approx(-loss, rel=1e-6) and (gain > 1e-4).all()


def test_a_baseline_that_repeats_the_works_keeps_them_beside_a_drawn_project(tmp_path):
    study = town(tmp_path, {})[0]
    faster = {"change": [{"layer": "road", "set": {"speed_kph": 60}, "where": {"class": "street"}}]}
    repeated, stated = (
        fixedlink.run(study, overrides=keys).projects["chord"]
        for keys in ({"base_year": faster, "baseline": faster}, {"network.link_types.street.speed_kph": 60})
    )
    assert benefit(repeated) == approx(benefit(stated), rel=1e-8)
    assert not any("base_year" in note.text for note in repeated.notes)


@pytest.fixture
def loop(tmp_path):
    """A straight road, a way round it, and a planned road."""
    lines = [[(0, 0), (10, 0)], [(0, 0), (5, 3), (10, 0)], [(0, 0), (5, -1), (10, 0)]]
    write_lines(tmp_path / "roads.shp", lines, id=[5, 6, 7], plan=[None, None, "x"])
    write_points(tmp_path / "zones.shp", [(0, 0), (10, 0)], zone=["W", "E"])
    return tmp_path


LOOP = {"network.layers.road": {"file": "roads.shp", "id": "id", "planned": "plan"}}
CHEAPER = {"change": [{"layer": "road", "set": {"fare": 1}}]}


@pytest.mark.parametrize("works", [BUILD, CLOSE, BUILD | CLOSE, CHEAPER])
def test_the_base_years_links_are_the_projects_with_their_detours_and_fares(loop, works):
    keys = LOOP, {"base_year": works, "projects.p": works, "network.link_types.road.fare": 3}
    study, supply = study_in(loop, *keys), supply_in(loop, *keys, log=(log := Log()))
    (base, do_minimum), project = (
        do_minimum_links(study, supply, log),
        do_something_links(study, supply, "p", log),
    )
    assert not base.differs_from(project).any() and base.differs_from(do_minimum).any()
    for links in (base, base_links_with(study, supply)):
        np.testing.assert_array_equal(links.local_pce_h, project.local_pce_h)
        np.testing.assert_array_equal(links.fare_surplus, project.fare_surplus)
    assert not base.preload_pce_h[supply.links.link_id.isin([7])].any()
    assert "The do-minimum lacks the works of [base_year]" in said(log, "note")


def test_links_at_other_numbers_have_the_base_years_works(loop):
    keys, faster = (LOOP, {"base_year": BUILD | FREE}, TOLLED), {"network.link_types.road.speed_kph": 70}
    study = study_in(loop, *keys, faster)
    afresh = do_minimum_links(study, supply_in(loop, *keys, faster), Log())[0]
    assert_same_links(base_links_with(study, supply_in(loop, *keys)), afresh)


@pytest.mark.parametrize(
    ("project", "named"),
    [(BUILD, "base_year.close[1], base_year.change[1]"), (CLOSE | FREE, "base_year.build (x)")],
)
def test_works_that_nothing_repeats_draw_a_warning(tmp_path, project, named):
    results = solve(
        write_grid(tmp_path, 4), TOLLED, {"base_year": BUILD | CLOSE | FREE, "projects.p": project}
    )
    assert any(f"works of {named}, so" in note.text for note in results.notes if note.kind == "warning")


@pytest.mark.parametrize(
    ("works", "message"),
    [
        ({"add": [{"file": "roads.shp", "layer": "road"}]}, "base_year.add: .* planned column"),
        ({"build": ["y"]}, "base_year.build: no line has 'y'"),
        ({"close": [{"layer": "rood"}]}, r"base_year.close\[1\].layer: there is no layer"),
        ({"change": [{"layer": "road", "set": {"toll": {"bus": 1}}}]}, "base_year.change.* no vehicle 'bus'"),
    ],
)
def test_faulty_works_are_refused_by_name(loop, works, message):
    with pytest.raises(InputError, match=message):
        supply_in(loop, LOOP, {"base_year": works})


def test_it_needs_a_network_and_no_dynamics(tmp_path):
    with pytest.raises(InputError, match=r"base_year.build needs a \[network\]"):
        fixedlink.run(EXAMPLES / "broecker1998/study.toml", overrides={"base_year": BUILD})
    with pytest.raises(InputError, match=r"\[base_year\] is not supported with \[dynamics\]"):
        fixedlink.run(two_towns(tmp_path, "myopic", {})[0], overrides={"base_year": BUILD})
