"""The identities of docs/validation.md, through whole runs. 9 and 11 are also in tests/network."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pytest
import shapely

import fixedlink
from fixedlink.appraisal import checks
from fixedlink.economy.static.system import standard_blocks
from fixedlink.network import transport
from tests.gis.files import write_lines
from tests.study.generated import outcome, write_conventional, write_coupled

FIGURES = ("direct_benefit", "variety_benefit", "ev", "wider_impact", "annual_benefit")
WIDEN = {"change": [{"layer": "road", "where": {"class": "local"}, "set": {"capacity": 90}}]}


def figures(result, scale=1.0):
    return pytest.approx(
        [result.summary[key] / scale for key in FIGURES], abs=2e-6 * result.summary["ev"] / scale
    )


def same(one, two, scale=1.0):
    return [one.summary[key] for key in FIGURES] == figures(two, scale)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_coupled(tmp_path_factory.mktemp("coupled"))


@pytest.fixture(scope="module")
def usual(study):
    return outcome(study)


@pytest.mark.parametrize("seed", range(4))
def test_1_to_4_hold_in_a_congested_coupled_run(tmp_path, seed):
    result = outcome(write_coupled(tmp_path, seed, awkward=seed == 3))
    errors = {name: check["error"] for name, check in result.summary["checks"].items()}
    assert set(errors) == {"benchmark", "null_project", "walras", "flow_conservation", "carriers_bill"}
    assert max(errors.values()) < 1e-7
    assert result.summary["solver_residual"] < 1e-8
    assert (result.links.flow_before / result.links.capacity).max() > 0.7
    assert result.summary["ev"] > 0


@pytest.mark.parametrize("method", ["simultaneous", "iterate"])
@pytest.mark.parametrize("baseline", [{}, WIDEN])
def test_1_a_project_that_changes_nothing_gives_zero(study, usual, method, baseline):
    result = outcome(study, {"projects": {"nothing": {}}, "solver.method": method, "baseline": baseline})
    assert [result.summary[key] for key in FIGURES] == pytest.approx([0] * 5, abs=1e-9 * usual.summary["ev"])
    assert result.links.flow_after.tolist() == pytest.approx(result.links.flow_before.tolist(), abs=1e-6)


def test_3_the_trucks_that_leave_a_region_carry_its_net_shipments(study):
    """The table of links against that of trade. Without rail, trucks start and end only at the five zones."""
    result = outcome(study, {"users.freight.modes": {"road": {"vehicles": ["truck"]}}})
    links, trade = result.links, result.trade
    tonnes = 8 * 365 * links.vehicles_per_day_after_truck

    def net(amounts, start, end):
        return amounts.groupby(start).sum().sub(amounts.groupby(end).sum(), fill_value=0)

    assert (net(tonnes, links.from_node, links.to_node).abs() > 1e-9 * tonnes.max()).sum() == 5
    shapes = gpd.read_file(study.parent / "regions.shp").to_crs(links.crs)
    start, end = (
        gpd.GeoDataFrame(geometry=shapely.get_point(links.geometry, at), crs=links.crs).sjoin(shapes).region
        for at in (0, -1)
    )
    shipped = net(trade.shipments_after, trade.origin, trade.destination)
    assert shipped.abs().max() > 0.1 * tonnes.max()
    assert net(tonnes, start, end).to_dict() == pytest.approx(shipped.to_dict(), 1e-7)


def test_a_run_that_breaks_an_identity_gives_no_result(study, monkeypatch):
    bill = checks.carriers_bill
    monkeypatch.setattr(checks, "carriers_bill", lambda loading: 1.00001 * bill(loading))
    with pytest.raises(fixedlink.ConvergenceError, match="carriers_bill"):
        outcome(study)


@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:3857"])
def test_5_crs(tmp_path, usual, crs):
    assert same(usual, outcome(write_coupled(tmp_path, crs=crs)))


def test_5_money_unit(tmp_path, usual):
    assert same(usual, outcome(write_coupled(tmp_path, money=137.0)), 137.0)


def test_5_names_and_order_of_rows(tmp_path, usual):
    disguised = outcome(write_coupled(tmp_path, disguise=True))
    assert same(usual, disguised)
    assert disguised.regions.region.tolist() == ["x", "y", "z"]
    assert disguised.regions.ev[::-1].tolist() == pytest.approx(usual.regions.ev.tolist(), 1e-5)


def test_5_numeraire(study, usual, monkeypatch):
    def on_a_wage(benchmark, shocks):
        return standard_blocks(benchmark, lambda ledger: ledger["factor_price"][2, 0], shocks=shocks)

    monkeypatch.setattr("fixedlink.economy.static.system.standard_blocks", on_a_wage)
    other = outcome(study, {"baseline": WIDEN})
    monkeypatch.undo()
    assert same(outcome(study, {"baseline": WIDEN}), other)
    assert not same(usual, other)


def test_6_other_projects_do_not_matter(study, usual):
    write_lines(study.parent / "spur.shp", [[(-1, 3), (30, -30), (121, 3)]])
    spur = {"add": [{"file": "spur.shp", "layer": "road", "type": "fast", "within_m": 9000}]}
    results = fixedlink.run(
        study, overrides={"projects": {"spur": spur, "widen": WIDEN, "link": {"build": ["link"]}}}
    )
    assert list(results.projects) == ["spur", "widen", "link"]
    assert results.projects["link"].summary["ev"] == usual.summary["ev"]
    assert results.projects["link"].links.equals(usual.links)
    assert (
        results.projects["spur"].summary["ev"]
        == outcome(study, {"projects": {"spur": spur}}).summary["ev"]
        > 0
    )


@pytest.mark.parametrize("seed", range(4))
def test_7_the_two_methods_agree(tmp_path, seed):
    study = write_coupled(tmp_path, seed)
    one, two = (outcome(study, {"solver.method": method}).summary for method in ("iterate", "simultaneous"))
    assert one["ev"] == pytest.approx(two["ev"], 1e-5)
    assert one["annual_benefit"] == pytest.approx(two["annual_benefit"], 1e-5)


def test_8_the_wider_impact_vanishes_faster_than_the_benefit(tmp_path):
    study, ratios = write_coupled(tmp_path, foreign=False, taxes=False), []
    for gain in (0.3, 0.03, 0.003):
        faster = {
            "change": [{"layer": "road", "where": {"class": "local"}, "set": {"speed_kph": 50 * (1 + gain)}}]
        }
        summary = outcome(study, {"projects": {"faster": faster}}).summary
        ratios.append((abs(summary["wider_impact"]) - summary["numerical_error"]) / summary["ev"])
    assert ratios[2] < ratios[1] / 8 < ratios[0] / 40
    assert ratios[2] < 1e-4


def test_9_braess_road_does_harm(tmp_path):
    west, north, south, east = (0, 0), (10, 10), (10, -10), (20, 0)
    roads = [
        ([west, north], "narrow"),
        ([north, east], "long"),
        ([west, south], "long"),
        ([south, east], "narrow"),
        ([north, south], "quick", "shortcut"),
    ]
    km = 200**0.5
    types = {
        "narrow": {"speed_kph": km / 0.01, "capacity": 40, "alpha": 1, "beta": 1},  # 0.01 + flow / 4000 hours
        "long": {"speed_kph": km / 1.3},
        "quick": {"speed_kph": 20 / 0.01},
    }
    study = write_conventional(tmp_path, roads, {"A": west, "B": east}, [("A", "B", 4e6)])
    settings = {"network.link_types": types, "projects.p.build": ["shortcut"], "choice.route_spread": 300}
    result = outcome(study, settings)
    assert result.summary["annual_benefit"] == pytest.approx(4e6 * 10 * (1.81 - 2.03), 0.02)


def test_10_any_number_of_threads(study, monkeypatch):
    monkeypatch.setattr(transport, "_ROUTES_WORTH_A_THREAD", 0)
    monkeypatch.setattr("fixedlink.network.routes.search._NODES_IN_A_PIECE", 0)
    monkeypatch.setattr("fixedlink.network.routes.nesting._PAIRS_IN_A_PIECE", 3)
    one, five = (outcome(study, {"solver.threads": threads}) for threads in (1, 5))
    assert one.summary["ev"] == five.summary["ev"]
    assert one.links.equals(five.links)


@pytest.mark.parametrize("trip_km", [20, 900])
def test_11_a_twin_is_worth_next_to_nothing(tmp_path, trip_km):
    twin = [(0, 0), (2, 0)]
    roads = [(twin, "road"), (twin, "road", "twin"), ([(2, 0), (trip_km, 0)], "road")]
    study = write_conventional(tmp_path, roads, {"A": (0, 0), "B": (trip_km, 0)}, [("A", "B", 1000)])
    results = fixedlink.run(
        study, overrides={"network.link_types.road.speed_kph": 50, "projects.p.build": ["twin"]}
    )
    summary = results.projects["p"].summary
    assert summary["annual_benefit"] == pytest.approx(1000 * (10 * 2 / 50) / 30 * np.log(2), 1e-6)
    assert summary["variety_benefit"] == pytest.approx(summary["annual_benefit"], 1e-6)
    assert any("wider choice" in note.text and note.kind == "warning" for note in results.notes)


def test_a_loss_that_wider_choice_offsets_is_warned_of_too(tmp_path):
    """The free twin is slower by just the toll, so half the traffic moves, and its tolls are lost."""
    twin = [(0, 0), (2, 0)]
    study = write_conventional(
        tmp_path, [(twin, "tolled"), (twin, "free", "twin")], {"A": (0, 0), "B": (2, 0)}, [("A", "B", 1000)]
    )
    types = {"tolled": {"speed_kph": 50, "toll": 0.1}, "free": {"speed_kph": 40}}
    keys = {"network.link_types": types, "projects.p.build": ["twin"], "choice.route_spread": 12}
    results = fixedlink.run(study, overrides=keys)
    variety, tolls_lost = 1000 * 0.5 / 12 * np.log(2), 500 * 0.1
    assert results.projects["p"].summary["annual_benefit"] == pytest.approx(variety - tolls_lost, 1e-6)
    assert any("choice offsets 58% of" in note.text and note.kind == "warning" for note in results.notes)


def test_inputs_may_be_changed_in_memory(study, usual):
    inputs = fixedlink.read(study)
    assert fixedlink.run(inputs).projects["link"].summary["ev"] == usual.summary["ev"]
    choice = inputs.study.choice.model_copy(update={"mode_spread": 8.0})
    changed = replace(inputs, study=inputs.study.model_copy(update={"choice": choice}))
    assert same(outcome(changed), outcome(study, {"choice.mode_spread": 8}))
