import re

import numpy as np
import pytest
from pytest import approx

from fixedlink.errors import InputError, Log
from tests.gis.files import hours, said, supplies_in, supply_in, write_lines, write_points

TOWN = {
    "network.layers.road": {"file": "roads.shp", "id": "id", "planned": "plan"},
    "network.link_types.fast": {"speed_kph": 100, "capacity": 4000, "preload_share": 0.5},
    "network.link_types.road.toll": {"car": 1, "truck": 2},
}
BYPASS = {"file": "new.shp", "layer": "road", "type": "fast"}
BESIDE = [(-20, 0), (-20, 5), (20, 5), (20, 0)]


@pytest.fixture
def town(tmp_path):
    """A road from west to east, a side road north to a third zone, and a planned road south."""
    lines = [[(-30, 0), (0, 0)], [(0, 0), (30, 0)], [(0, 0), (0, 10)], [(0, 0), (0, -10)]]
    write_lines(tmp_path / "roads.shp", lines, id=[11, 12, 13, 14], plan=[None, None, None, 2030])
    write_points(tmp_path / "zones.shp", [(-30, 0), (30, 0), (0, 10)], zone=list("WEN"))
    write_lines(tmp_path / "new.shp", [BESIDE], id=[99])
    return tmp_path


def of(supply, state, name, link_id):
    return getattr(getattr(supply, state), name)[..., np.flatnonzero(supply.links.link_id.isin([link_id]))[0]]


def near(value):
    return approx(value, rel=1e-5)


def test_a_bypass_joins_at_its_ends_and_interchanges_only(town):
    plain = supply_in(town, TOWN, {"projects.p.add": [BYPASS]})
    assert hours(plain, "baseline") == near(60 / 50)
    assert hours(plain, "project") == near(20 / 50 + 50 / 100)
    assert hours(plain, "project", 0, 2) == near(40 / 50)
    write_points(town / "ramps.shp", [(0.01, 5.02)])
    ramps = supply_in(town, TOWN, {"projects.p.add": [BYPASS | {"interchanges": "ramps.shp"}]})
    assert hours(ramps, "project", 0, 2) == near(10 / 50 + 25.01 / 100 + 4.98 / 50)
    assert hours(ramps, "baseline", 0, 2) == near(40 / 50)


def test_a_joint_between_added_lines_is_no_junction_with_a_road_nearby(town):
    write_lines(town / "new.shp", [[*BESIDE[:2], (0.02, 5)], [(0.02, 5), *BESIDE[2:]]])
    supply = supply_in(town, TOWN, {"projects.p.add": [BYPASS]})
    assert (hours(supply, "project"), hours(supply, "project", 0, 2)) == (near(0.9), near(0.8))


def test_added_lines_snap_to_each_other_and_gaps_are_reported(town):
    write_lines(town / "new.shp", [[(-20, 0.03), *BESIDE[1:]], [(-3, 5.02), (-3, 10), (0, 10)]])
    supply = supply_in(town, TOWN, {"projects.p.add": [BYPASS]}, log=(log := Log()))
    assert hours(supply, "project", 0, 2) == near(10 / 50 + (4.97 + 17 + 4.98 + 3) / 100)
    gaps_m = sorted(map(float, re.findall(r"([\d.]+) m at", said(log, "repair"))))
    assert gaps_m == approx([20, 30], abs=0.05)  # over 40 km, the geodesic strays 2 cm from the map's line
    assert not said(log, "warning")


def test_two_loose_ends_beside_a_road_both_join_it(town):
    write_lines(town / "new.shp", [[*BESIDE[:2], (0.02, 5)], [(0.02, 5.001), *BESIDE[2:]]])
    assert hours(supply_in(town, TOWN, {"projects.p.add": [BYPASS]}), "project", 0, 2) < 0.6


def test_an_added_line_never_joins_two_roads_in_the_base_year(town):
    write_lines(town / "roads.shp", [[(-30, 0), (-0.02, 0)], [(0.02, 0), (30, 0)]])
    write_lines(town / "new.shp", [[(-0.005, 0), (0, 9)]])
    write_points(town / "ramps.shp", [(0.01, 0)])
    works = {"projects.p.add": [{"file": "new.shp", "layer": "road", "interchanges": "ramps.shp"}]}
    assert hours(supply_in(town, works), "base") == np.inf


def test_an_end_that_falls_short_is_a_warning_until_the_tolerance_is_raised(town):
    write_lines(town / "new.shp", [[*BESIDE[:3], (20, 0.18)]], id=[99])
    assert hours(supply_in(town, TOWN, {"projects.p.add": [BYPASS]}, log=(log := Log())), "project") == near(
        1.2
    )
    assert "end without meeting another" in said(log, "warning") and "(link 99)" in said(log, "warning")
    assert hours(supply_in(town, TOWN, {"projects.p.add": [BYPASS | {"within_m": 200}]}), "project") < 1


def test_a_project_builds_on_the_baseline(town):
    write_lines(town / "more.shp", [[(0, 10), (1, 10), (1, 5)]], id=[98])
    works = {
        "baseline": {"build": [2030], "add": [BYPASS], "close": [{"layer": "road", "where": {"id": "12"}}]},
        "projects.p.add": [BYPASS | {"file": "more.shp"}],
        "projects.p.change": [{"layer": "road", "where": {"id": [99.0]}, "set": {"speed_kph": 200}}],
    }
    supply = supply_in(town, TOWN, works)
    opened = {
        state: set(supply.links.link_id[getattr(supply, state).open].dropna())
        for state in ("base", "baseline", "project")
    }
    assert opened == {"base": {11, 12, 13}, "baseline": {11, 13, 14, 99}, "project": {11, 13, 14, 98, 99}}
    assert hours(supply, "project", 0, 2) == near(10 / 50 + 26 / 200 + 6 / 100)
    assert of(supply, "base", "free_hours", 99) == of(supply, "baseline", "free_hours", 99) > 0


def test_change_alters_only_what_it_names_and_widening_adds_no_local_traffic(town):
    changes = [
        {"layer": "road", "set": {"capacity": 3000, "toll": {"truck": 5}}},
        {"layer": "road", "where": {"id": 12}, "set": {"preload_share": 0.1, "toll": 0}},
    ]
    supply = supply_in(town, TOWN, {"projects.p": {"build": ["2030"], "change": changes}})
    assert [of(supply, "project", "preload_pce_h", link) for link in (11, 12, 14)] == [200, 100, 0]
    assert [of(supply, "project", "toll", link).tolist() for link in (11, 12)] == [[1, 5], [0, 0]]
    assert (of(supply, "baseline", "capacity_pce_h", 11), of(supply, "project", "capacity_pce_h", 11)) == (
        1000,
        3000,
    )
    assert np.array_equal(supply.project.free_hours, supply.base.free_hours)
    assert np.isinf(supply.project.capacity_pce_h[supply.links.kind == "connector"]).all()


def test_a_projects_network_does_not_depend_on_the_others(town):
    projects = {
        "p": {"build": [2030]},
        "q": {},
        "r": {"add": [BYPASS]},
        "s": {"add": [BYPASS], "build": [2030]},
    }
    together = supplies_in(town, TOWN, {"projects": projects})
    assert together["p"].graph is together["q"].graph and together["p"].base is together["q"].base
    assert [name for name, supply in together.items() if supply.extension] == ["r", "s"]
    for name, project in projects.items():
        alone = supplies_in(town, TOWN, {"projects": {name: project}})[name]
        assert alone.links.equals(together[name].links)
        assert np.array_equal(alone.project.open, together[name].project.open)


def test_an_added_line_snaps_to_a_planned_one_only_in_the_project_that_builds_it(town):
    write_lines(town / "new.shp", [[(0, -5), (30, -5), (30, 0)]])
    projects = {"p": {"add": [BYPASS], "build": [2030]}, "q": {"add": [BYPASS]}}
    supplies = supplies_in(town, TOWN, {"projects": projects}, log=(log := Log()))
    assert hours(supplies["p"], "project") == near(35 / 50 + 35 / 100)
    assert "projects.q: new lines end without" in said(log, "warning")


def test_works_that_the_baseline_has_done_already_are_a_warning(town):
    works = {"build": [2030], "close": [{"layer": "road", "where": {"id": 13}}]}
    supply_in(town, TOWN, {"baseline": works, "projects.p": works}, log=(log := Log()))
    assert "already builds 2030" in said(log, "warning") and "close[1] does nothing" in said(log, "warning")


@pytest.mark.parametrize(
    ("works", "message"),
    [
        ({"build": [2031]}, r"p.build: no line has '2031'.*Did you mean '2030'"),
        ({"build": [""]}, r"p.build: no line has ''"),
        (
            {"close": [{"layer": "road", "where": {"id": [11, 77]}}]},
            r"close\[1\].where: id = '77' matches no",
        ),
        ({"close": [{"layer": "road", "where": {"id": 11, "plan": 2030}}]}, "matches no row of roads.shp"),
        ({"close": [{"layer": "road", "where": {"id": []}}]}, "matches no row"),
        ({"close": [{"layer": "road", "where": {"id": "id > 0"}}]}, "matches no row"),
        ({"close": [{"layer": "road", "where": {"ids": 11}}]}, "no column 'ids'. Did you mean 'id'"),
        ({"close": [{"layer": "rail"}]}, r"close\[1\].layer: there is no layer 'rail'"),
        ({"change": [{"layer": "road", "set": {}}]}, "set is empty"),
        ({"change": [{"layer": "road", "set": {"fare": {"bus": 1}}}]}, "no vehicle 'bus'"),
        ({"add": [BYPASS | {"type": "fats"}]}, "new.shp, row 1: .*'fats'.*Did you mean 'fast'"),
        ({"add": [BYPASS | {"file": "adrift.shp"}]}, r"adrift.shp, row 1 \(link 55\).*touches nothing"),
        ({"add": [BYPASS | {"interchanges": "off.shp"}]}, "off.shp, row 1: the interchange is over 50 m"),
        ({"add": [BYPASS | {"interchanges": "lone.shp"}]}, "lone.shp, row 1: no other line"),
    ],
)
def test_bad_works(town, works, message):
    write_lines(town / "adrift.shp", [[(-9, 5), (9, 5)], [(9, 5), (9, 9)]], id=[55, 56])
    write_points(town / "off.shp", [(0, 6)])
    write_points(town / "lone.shp", [(3, 5)])
    with pytest.raises(InputError, match=message):
        supply_in(town, TOWN, {"projects.p": works})


def test_a_planned_line_that_touches_nothing_is_refused(town):
    write_lines(town / "roads.shp", [[(-30, 0), (30, 0)], [(0, 1), (0, 9)]], id=[1, 2], plan=["", "x"])
    with pytest.raises(InputError, match=r"row 2 \(link 2\).*baseline touches nothing"):
        supply_in(town, TOWN, {"baseline.build": ["x"]})
