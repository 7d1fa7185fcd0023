"""Each slip, made in a study that is otherwise sound, is named, whatever the unit of money."""

from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import fixedlink
from fixedlink.errors import EITHER_WAY, Log
from fixedlink.study.plausibility.inputs import doubt_as_prepared, doubt_as_read
from fixedlink.study.prepare import prepare, prepare_projects
from tests.study.town import write_town

EXAMPLES = Path(__file__).parents[2] / "examples"
TYPES, LAYER, PROJECT = "network.link_types", "network.layers.road", "projects.bypass"
MONEY = ("cost", "maintenance_per_year", "residual_value", "cost_per_km", "value_of_time", "toll", "fare")
MONEY += ("other_per_year", "cost_per_hour")
MONEY += ("local_value_of_time", "toll_per_km", "co2_price_per_tonne", "cost_per_accident")
SLIPS = [
    ({"users.private.demand.scale": 1}, "scale is 1: if trips.csv holds a day's trips, write 365"),
    ({"users.private.demand": {"matrix": "trips.csv"}}, "0.246 a head in a year"),
    ({"network.local_value_of_time": 1800}, "local_value_of_time is"),
    ({"users.private.demand.matrix": "yearly.csv"}, "scale is 365: if yearly.csv holds a year's trips"),
    (
        {"users.private.demand": {"trips_per_head_per_year": 2e5, "decay": {"value": 2.0}}},
        "trips_per_head_per_year is 200000",
    ),
    ({f"{PROJECT}.cost": 80}, "bypass.cost is"),
    ({f"{PROJECT}.cost": 80e3}, "Write it in full"),
    ({f"{PROJECT}.cost": 80e9}, "whole units"),
    ({f"{PROJECT}.maintenance_per_year": 600}, "maintenance_per_year is"),
    ({f"{PROJECT}.other_per_year": 25}, "other_per_year is"),
    ({"vehicles.car.cost_per_hour": 1500}, "its cost_per_hour"),
    ({f"{PROJECT}.residual_value": 2e9}, "residual_value is"),
    ({f"{PROJECT}.optimism_bias": 20}, "For 20%, write 0.2."),
    ({"appraisal.cost_of_public_funds": 30}, "cost_of_public_funds is 30"),
    ({"appraisal.discount_rate": 0.4}, "discount_rate is 0.4"),
    ({"appraisal.discount_rate": 0.0004}, "discount_rate is 0.0004"),
    ({"appraisal.demand_growth": 0.4, "appraisal.base_year": 0}, "write 0.004"),
    ({f"{TYPES}.street.preload_share": 30}, "street.preload_share is 30"),
    ({f"{TYPES}.street.alpha": 15}, "write 0.15"),
    ({f"{TYPES}.street.capacity": 28_800}, "looks like a day's"),
    ({f"{TYPES}.bypass.speed_kph": 800}, "bypass.speed_kph is 800"),
    ({f"{PROJECT}.change": [{"layer": "road", "set": {"speed_kph": 800}}]}, "change[1].set.speed_kph is 800"),
    ({f"{LAYER}.columns.speed": "kph", f"{LAYER}.units.speed": "kph"}, "row 4 (link 4): its speed is 800"),
    ({f"{LAYER}.columns.time": "minutes", f"{LAYER}.units.time": "hours"}, "road.units.time"),
    ({f"{LAYER}.columns.time": "minutes", f"{LAYER}.units.time": "seconds"}, "road.units.time"),
    ({f"{TYPES}.ferry.headway_hours": 30}, "For 30 minutes, write 0.5"),
    ({f"{TYPES}.ferry.delay_hours": 10}, "ferry.delay_hours is 10"),
    ({"users.private.modes.road.transfer_hours": 10}, "transfer_hours is 10"),
    ({"network.hours_per_year": 24}, "hours_per_year is 24"),
    ({"users.private.value_of_time": 0.3}, "users.private.value_of_time is"),
    ({"users.private.value_of_time": 1800}, "users.private.value_of_time is"),
    ({"vehicles.car.cost_per_km": 15}, "not cents"),
    ({f"{TYPES}.ferry.fare": 800}, "ferry.fare is"),
    ({f"{TYPES}.bypass.toll": 300}, "bypass.toll is"),
    ({f"{TYPES}.bypass.toll_per_km": 10}, "bypass.toll_per_km is"),
    ({f"{LAYER}.columns.toll": "cents", f"{LAYER}.units.toll": 1}, "row 2 (link 2): its toll"),
    ({"users.private.demand.elasticity": -50}, "elasticity is -50"),
    ({"externalities.co2_grams_per_km": 0.15}, "Give grams"),
    (
        {"externalities.co2_price_per_tonne": 9000, "externalities.co2_grams_per_km": 150},
        "co2_price_per_tonne is",
    ),
    (
        {"externalities.cost_per_accident": 0.25, "externalities.accidents_per_million_km": 0.2},
        "cost_per_accident is",
    ),
]
SOUND = [
    {},
    {f"{LAYER}.columns.time": "minutes", f"{LAYER}.units.time": "minutes"},
    {f"{LAYER}.columns.toll": "cents", f"{LAYER}.units.toll": 0.01},
    {"users.private.demand": {"matrix": "yearly.csv"}},
    {f"{TYPES}.ferry.headway_hours": 24, f"{TYPES}.ferry.fare": 120, f"{PROJECT}.optimism_bias": 0.66},
    {f"{TYPES}.unused": {"speed_kph": 800}, f"{TYPES}.lane.capacity": 99_999},
]


@pytest.fixture(scope="module", params=[1e-3, 16_000.0])
def town(request, tmp_path_factory):
    """Returns the warnings of a check, given overrides whose money is in euros."""
    study = write_town(tmp_path_factory.mktemp("town"), request.param)

    def warnings(overrides):
        priced = {
            key: request.param * value if key.rpartition(".")[2] in MONEY and value != "cents" else value
            for key, value in overrides.items()
        }
        found = fixedlink.check(study, overrides=priced)
        assert not found.faults
        return [note.text for note in found.notes if note.kind == "warning"]

    return warnings


@pytest.mark.parametrize(("slip", "words"), SLIPS, ids=[next(iter(slip)) for slip, _ in SLIPS])
def test_check_names_a_slip(town, slip, words):
    assert words in " ".join(town(slip))


@pytest.mark.parametrize("overrides", SOUND)
def test_a_sound_study_draws_no_warning(town, overrides):
    assert town(overrides) == []


@pytest.mark.parametrize("study", sorted(EXAMPLES.glob("*/*.toml")), ids=lambda path: path.parent.name)
def test_the_examples_raise_no_doubt(study):
    inputs, log = fixedlink.read(study), Log()
    doubt_as_read(inputs, log)
    prepared = prepare(inputs, log)
    doubt_as_prepared(inputs, prepared, prepare_projects(prepared, inputs, log), log)
    assert [*inputs.doubts, *log.doubts] == []


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        ({"economy.unit": 1}, "economy.unit"),
        ({"projects.bridge_and_half_barrier.barrier_kept": 50}, "barrier_kept is 50"),
        ({"projects.bridge.productivity": [{"multiply": 0.05}]}, "productivity[1].multiply is 0.05"),
        ({"projects.bridge.cost": 30e3}, "projects.bridge.cost is 30,000"),
        ({"network.layers.ferry.joins.hours": 9}, "joins.hours is 9"),
        ({"network.link_types.rail.speed_kph": 900}, "rail.speed_kph is 900"),
    ],
)
def test_slips_in_a_study_with_an_economy(slip, words):
    notes = fixedlink.check(EXAMPLES / "oresund" / "study.toml", overrides=slip).notes
    assert words in " ".join(note.text for note in notes if note.kind == "warning")


def test_a_zone_with_its_coordinates_swapped(tmp_path):
    study = write_town(tmp_path)
    zones = pd.read_csv(tmp_path / "zones.csv")
    zones.loc[1, ["lon", "lat"]] = zones.loc[1, ["lat", "lon"]].to_numpy()
    zones.to_csv(tmp_path / "zones.csv", index=False)
    summary = fixedlink.run(study).projects["bypass"].summary
    (reason,) = (text for text in summary["verdict_reasons"] if "Swap its two coordinates" in text)
    assert summary["verdict"] == "withheld" and reason.startswith("zones.csv, row 3:")


def swaps(study):
    log = Log()
    doubt_as_read(fixedlink.read(study), log)
    return log.doubts


@pytest.mark.parametrize("crs", [4326, 3857])
@pytest.mark.parametrize(("line", "vertices"), [(1, [1]), (3, [1]), (3, [0, 1])])
def test_a_line_with_its_coordinates_swapped(tmp_path, crs, line, vertices):
    study = write_town(tmp_path)
    roads = gpd.read_file(tmp_path / "roads.shp").to_crs(crs)
    roads.to_file(tmp_path / "roads.shp")
    assert swaps(study) == []
    xy = shapely.get_coordinates(roads.geometry[line])
    xy[vertices] = xy[vertices, ::-1]
    roads.loc[line, "geometry"] = shapely.LineString(xy)
    roads.to_file(tmp_path / "roads.shp")
    (doubt,) = swaps(study)
    assert doubt.text.startswith(f"roads.shp, row {line + 1}:") and "Swap its two" in doubt.text
    assert doubt.npv == EITHER_WAY


def test_a_network_across_the_line_where_longitude_is_latitude_is_sound(tmp_path):
    study = write_town(tmp_path)
    towns = [(31.2, 30.0), (31.3, 30.1), (31.0, 30.8), (30.0, 31.2), (32.3, 31.3)]
    roads = gpd.read_file(tmp_path / "roads.shp").to_crs(4326)
    roads.geometry = [shapely.LineString(towns[first : first + 2]) for first in range(4)]
    roads.to_file(tmp_path / "roads.shp")
    zones = pd.read_csv(tmp_path / "zones.csv")
    zones[["lon", "lat"]] = towns[::2]
    zones.to_csv(tmp_path / "zones.csv", index=False)
    assert swaps(study) == []


def reasons(study, overrides):
    summary = fixedlink.run(study, overrides=overrides).projects["bypass"].summary
    assert summary["verdict"] == "withheld"
    return " ".join(summary["verdict_reasons"])


def test_results_show_what_the_inputs_do_not(tmp_path):
    study = write_town(tmp_path)
    faster = {"change": [{"layer": "road", "where": {"id": 1}, "set": {"speed_kph": 60}}], "cost": 20e3}
    assert "times its costs" in reasons(study, {PROJECT: faster})
    assert "maintenance_per_year is 0.6." in reasons(
        study, {PROJECT: {"build": ["bypass"], "maintenance_per_year": 0.6}}
    )
    quiet = {"users.private.demand.scale": 4, f"{TYPES}.bypass.capacity": 6000}
    quiet |= {f"{TYPES}.{name}.capacity": 6000 for name in ("street", "lane")}
    assert "of its capacity" in reasons(study, quiet)
    assert "the average trip of private gains" in reasons(study, {f"{TYPES}.street.capacity": 50})


def test_a_run_that_fails_offers_the_slip_as_a_cause(tmp_path):
    overrides = {"solver.max_steps": 1, f"{TYPES}.street.alpha": 15}
    overrides |= {f"{TYPES}.bypass.speed_kph": 45, f"{TYPES}.bypass.capacity": 300}
    with pytest.raises(fixedlink.ConvergenceError, match=r"Perhaps the cause: .*alpha is 15"):
        fixedlink.run(write_town(tmp_path), overrides=overrides)
