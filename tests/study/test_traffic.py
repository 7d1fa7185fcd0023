"""Trip lengths, vehicle-km, vehicle-hours and exported matrices: by hand, and against each other."""

import h5py
import numpy as np
import pandas as pd
import pytest

import fixedlink
from fixedlink import InputError, cli
from fixedlink.errors import Log
from fixedlink.formats.omx import read_matrix
from tests.interface.studies import write_study
from tests.reference.studies import PERIODS
from tests.study.town import write_town

EXPORT = {"export": {"trips": True, "skims": True}}
LINE = """
zones = { file = "zones.csv", id = "zone", node = "node", weight = "pop" }
vehicles.car = { layers = ["road"], load = 2, cost_per_km = 0.2 }
projects.bridge.build = ["x"]

[users.private]
value_of_time = 12
modes.road = { vehicles = ["car"] }
demand = { trips_per_head_per_year = 300, decay = { value = 2 }, destinations = "balanced" }

[network]
hours_per_year = 5000
link_types.road = { speed_kph = 60, capacity = 1000 }
link_types.bridge = { speed_kph = 90, toll = 4 }

[network.layers.road]
file = "links.csv"
id = "id"
type = "type"
planned = "project"
from_node = "a"
to_node = "b"
columns.length = "km"
units.length = "km"
"""


def write_line(folder, towns=3):
    """Towns 12 km apart on one road, and an island that a bridge of 30 km would join to the last."""
    links = [(n, n, n + 1, 12, "road", "") for n in range(1, towns)]
    links += [(98, towns, 98, 30, "bridge", "x"), (99, 98, 99, 4, "road", "")]
    columns = ["id", "a", "b", "km", "type", "project"]
    pd.DataFrame(links, columns=columns).to_csv(folder / "links.csv", index=False)
    zones = [(f"Å{n}", n, 1000 + 100 * (n % 5)) for n in (*range(1, towns + 1), 98, 99)]
    pd.DataFrame(zones, columns=["zone", "node", "pop"]).to_csv(folder / "zones.csv", index=False)
    (folder / "study.toml").write_text(LINE, encoding="utf-8")
    return folder / "study.toml"


def matrices(path):
    with h5py.File(path) as file:
        return {name: matrix[()] for name, matrix in file["data"].items()}


def test_vehicle_km_and_hours_agree_with_the_links_and_the_external_effects(tmp_path):
    keys = {
        "network.link_types.street.preload_share": 0.2,
        "vehicles.car.load": 1.5,
        "users.private.value_of_time_spread": 0.5,
    }
    project = fixedlink.run(write_town(tmp_path), overrides=keys).projects["bypass"]
    table, links, totals = project.tables["vehicle_km"], project.links, project.summary["traffic"]
    on_links = table[table.part == "links"].set_index("type")
    for when, preload in (("before", links.preload_before), ("after", links.preload)):
        vehicles = 365 * links[f"vehicles_per_day_{when}"]
        km, hours = vehicles * links.length_km * (links["type"] != "ferry"), vehicles * links[f"time_{when}"]
        for figure, values in (("km", km), ("hours", hours)):
            expected = values.groupby(links["type"]).sum().to_dict()
            assert on_links[f"vehicle_{figure}_{when}"].to_dict() == pytest.approx(expected)
        local = table[table.part == "local_traffic"]
        assert local[f"vehicle_km_{when}"].sum() == pytest.approx(4000 * preload @ links.length_km)
        assert local[f"vehicle_hours_{when}"].sum() == pytest.approx(
            4000 * (preload * links[f"time_{when}"]).sum()
        )
    change = totals["vehicle_km_after"] - totals["vehicle_km_before"]
    assert change > 1e6 and change == pytest.approx(project.summary["external"]["vehicle_km"]["car"])


@pytest.mark.parametrize("keys", [PERIODS, {"choice.route": "equilibrium"}])
def test_the_lengths_of_trade_add_up_to_its_vehicle_km(tmp_path, keys):
    project = fixedlink.run(write_study(tmp_path, "static"), overrides=keys).projects["link"]
    bands, totals = project.tables["trip_lengths"], project.summary["traffic"]
    assert set(project.tables["vehicle_km"].part) == {"links", "connectors", "within_zones"}
    for when in ("before", "after"):
        tonnes, mean_km = bands[f"trips_{when}"].sum(), totals[f"mean_km_{when}"]["freight"]
        assert tonnes == pytest.approx(project.trade[f"shipments_{when}"].sum())
        assert tonnes * mean_km / 10 == pytest.approx(totals[f"vehicle_km_{when}"])
    used = bands[bands.trips_after > 0]
    assert used.mean_km_after.between(used.from_km, used.to_km).all()


@pytest.mark.slow
def test_skims_of_a_first_link_by_hand(tmp_path):
    results = fixedlink.run(write_line(tmp_path), tmp_path / "out", overrides=EXPORT, maps=())
    project, folder = results.projects["bridge"], tmp_path / "out" / "bridge"
    before, after = (matrices(folder / f"skims_{when}.omx") for when in ("before", "after"))
    assert all(np.isposinf(skim[0, 4]) for skim in before.values())
    eastward = project.links[project.links.from_node.astype(int) < project.links.to_node.astype(int)]
    hours = eastward.time_after.sum()
    assert hours > 28 / 60 + 30 / 90
    cost = 12 * hours + (0.2 * 58 + 4) / 2
    expected = {"distance": 58, "time": hours, "toll": 4 / 2, "cost": cost, "logsum": cost}
    assert {key: after[f"private_{key}"][0, 4] for key in expected} == pytest.approx(expected)
    totals = project.summary["traffic"]
    for when, skims in (("before", before), ("after", after)):
        trips = matrices(folder / f"trips_{when}.omx")["private"]
        assert trips.sum() == pytest.approx(300 * 6300) and np.diag(trips).all()
        for skim, total in (("distance", "km"), ("time", "hours")):
            travelled = trips[trips > 0] @ skims[f"private_{skim}"][trips > 0]
            assert travelled / 2 == pytest.approx(totals[f"vehicle_{total}_{when}"])
        assert totals[f"mean_km_{when}"]["private"] * trips.sum() / 2 == pytest.approx(
            totals[f"vehicle_km_{when}"]
        )
    assert read_matrix(folder / "trips_after.omx", None, None, Log()).ids == ["Å1", "Å2", "Å3", "Å98", "Å99"]
    fixedlink.run(tmp_path / "study.toml", tmp_path / "out", maps=())
    assert not list(folder.glob("*.omx"))


@pytest.mark.parametrize("pairs", [200, 10_000])
def test_exported_trips_reproduce_the_flows(tmp_path, monkeypatch, pairs):
    monkeypatch.setattr("fixedlink.results.matrices._ROWS_IN_A_BLOCK", 7)
    study = write_line(tmp_path, towns=30)
    project = fixedlink.run(study, overrides=EXPORT | {"solver.pairs": pairs}).projects["bridge"]
    project.write_matrices(tmp_path / "omx")
    with h5py.File(tmp_path / "omx" / "trips_before.omx") as file:
        assert file["data/private"].attrs["sampled"] == (pairs == 200)
    skims = matrices(tmp_path / "omx" / "skims_before.omx")
    assert np.isnan(skims["private_logsum"]).any() == (pairs == 200)
    apart = 12 * np.abs(np.subtract.outer(range(30), range(30)))
    assert skims["private_distance"][:30, :30][apart > 0] == pytest.approx(apart[apart > 0])
    given = {"users.private.demand": {"matrix": "omx/trips_before.omx", "scale": 1}}
    again = fixedlink.run(study, overrides=given).projects["bridge"]
    assert again.links.flow_before.to_numpy() == pytest.approx(project.links.flow_before.to_numpy())
    with pytest.raises(InputError, match=r"holds trips_before\.omx"):
        project.write_matrices(tmp_path / "omx")
    with pytest.raises(InputError, match="hold no matrices"):
        again.write_matrices(tmp_path / "other")


@pytest.mark.slow
def test_matrices_have_fit_names_and_outlast_a_redrawing(tmp_path):
    study = write_study(tmp_path, "none")
    study.write_text(study.read_text(encoding="utf-8").replace("users.freight", 'users."a/b"'), "utf-8")
    periods = {name: {"hours_per_year": hours, "share": 0.5} for name, hours in (("am", 200), ("pm", 900))}
    keys = {"network.hours_per_year": None, "network.periods": periods, "export.skims": True}
    fixedlink.run(study, tmp_path / "out", overrides=keys, maps=())
    given = cli._parser().parse_args(["report", str(tmp_path / "out")])
    vars(given).pop("action")(given)
    skims = matrices(tmp_path / "out" / "link" / "skims_after.omx")
    assert skims["a_b_am_time"][0, 1] > skims["a_b_pm_time"][0, 1]
    assert not (tmp_path / "out" / "link" / "trips_after.omx").exists()
