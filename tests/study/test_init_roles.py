"""What `init` takes a file or a column for, and what it will not."""

import shutil
import tomllib
from pathlib import Path

import geopandas as gpd
import pytest

import fixedlink
from fixedlink.errors import InputError, Log
from fixedlink.tools.draft.init import init
from tests.gis.files import write_lines, write_points

CASES = Path(__file__).parents[1] / "faults" / "files"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(CASES / "init_timestamp", tmp_path / "in", ignore=shutil.ignore_patterns("*.toml"))


def drafted(*paths, to):
    study = init(to, paths, log := Log())
    return tomllib.loads(study.read_text(encoding="utf-8")), " ".join(note.text for note in log.notes)


def test_init_timestamp(folder):
    road = drafted(folder, to=folder)[0]["network"]["layers"]["road"]
    assert road["columns"] == {"speed": "maxspeed"}


@pytest.mark.parametrize(
    ("column", "value", "unit"),
    [
        ("time", 11, "minutes"),
        ("time", 660, "seconds"),
        ("time", 0.18, "hours"),
        ("time", 1.6e9, None),
        ("time", -1, None),
        ("time_h", 11, None),
        ("timespan", 11, None),
    ],
)
def test_a_time_must_make_a_credible_speed(folder, column, value, unit):
    roads = gpd.read_file(folder / "roads.gpkg")[["geometry"]].assign(**{column: value})
    (folder / "roads.gpkg").unlink()
    roads.to_file(folder / "roads.gpkg")
    assert drafted(folder, to=folder)[0]["network"]["layers"]["road"].get("units", {}).get("time") == unit


@pytest.mark.parametrize(("value", "weight"), [(500, "population"), (0, "pop"), (-9, "pop"), (1.6e12, "pop")])
def test_a_weight_must_be_able_to_be_a_population(folder, value, weight):
    text = f"zone,lon,lat,population,pop\n1,0,0,{value},7\n2,0.1,0,{value},8\n"
    (folder / "zones.csv").write_text(text, encoding="utf-8")
    assert drafted(folder, to=folder)[0]["zones"]["weight"] == weight


def test_a_failure_says_what_each_file_was_taken_for(folder):
    (folder / "zones.csv").write_text("name,size\na,1\nb,2\n", encoding="utf-8")
    with pytest.raises(InputError, match="None of these files holds zones") as failure:
        init(folder, [folder], Log())
    for role in (
        "roads.gpkg was taken for a layer",
        "trips.csv was taken for a matrix",
        "zones.csv was taken",
    ):
        assert role in str(failure.value)


def test_observed_trips_and_skims_are_no_further_demand(folder, tmp_path):
    for name in ("observed_trips.csv", "travel_times.csv"):
        shutil.copy(folder / "trips.csv", folder / name)
    study, told = drafted(folder, to=tmp_path / "a")
    assert [Path(own["demand"]["matrix"]).name for own in study["users"].values()] == ["trips.csv"]
    assert "observed_trips.csv: by its name" in told and "travel_times.csv: by its name" in told
    (folder / "trips.csv").unlink()
    assert "observed_trips" in drafted(folder, to=tmp_path / "b")[0]["users"]["private"]["demand"]["matrix"]


def test_a_gmns_folder_gives_its_units_and_its_demand(tmp_path):
    net = shutil.copytree(CASES / "gmns_metres" / "net", tmp_path / "net")
    (net / "demand.csv").write_text("o_zone_id,d_zone_id,accessibility,volume\n1,2,3,100\n", encoding="utf-8")
    study, _ = drafted(net, to=tmp_path)
    assert study["network"]["layers"]["road"]["units"] == {"length": "metres", "speed": "kph"}
    demand = study["users"]["private"]["demand"]
    assert (demand["name"], demand["scale"]) == ("volume", study["network"]["hours_per_year"])
    assert not fixedlink.check(tmp_path / "study.toml").faults


@pytest.mark.slow
def test_japans_observed_trips_are_not_drafted_as_demand(shared, tmp_path):
    study, told = drafted(shared / "japan", to=tmp_path)
    assert not any("matrix" in own.get("demand", {}) for own in study["users"].values())
    assert "observed_private_trips_2005.csv: by its name" in told


@pytest.mark.slow
def test_roanoke_is_drafted_from_its_folder(shared, tmp_path):
    road = drafted(shared / "roanoke", to=tmp_path)[0]["network"]["layers"]["road"]
    assert road["gmns"] == {"one_way": True, "zero": "blank"}
    assert road["units"] == {"length": "miles", "speed": "mph"}
    assert not fixedlink.check(tmp_path / "study.toml").faults


def _drafted_traffic(tmp_path, side, km_apart):
    """Draft and run a study of villages on a square grid of roads."""
    steps = [km_apart * n for n in range(side)]
    roads = [[(x, y) for x in steps] for y in steps] + [[(x, y) for y in steps] for x in steps]
    write_lines(tmp_path / "roads.geojson", roads, id=list(range(2 * side)), highway=["primary"] * 2 * side)
    villages = [(x, y) for x in steps for y in steps]
    write_points(tmp_path / "places.geojson", villages, population=[500] * side**2)
    study = init(tmp_path, sorted(tmp_path.glob("*.geojson")), Log())
    project = fixedlink.run(study).projects["no_change"]
    per_head = project.summary["traffic"]["vehicle_km_before"] / (500 * side**2)
    return study.read_text(encoding="utf-8"), project, per_head


@pytest.mark.slow
def test_drafted_trips_give_thousands_of_vehicle_km_a_head(tmp_path, monkeypatch):
    monkeypatch.setattr("fixedlink.tools.draft.init._MOST_ZONES", 60)
    text, project, per_head = _drafted_traffic(tmp_path, 9, 6)
    assert project.summary["clustered_zones"] == 60 and "elasticity" not in text
    assert project.tables["trip_lengths"].trips_before.sum() == pytest.approx(580 * 500 * 81)
    assert 3000 < per_head < 8000  # about 5,200 in the survey


@pytest.mark.parametrize(("km_apart", "left_out"), [(0.3, 0), (20, 1), (400, 2)])
def test_a_draft_runs_at_any_scale_without_the_trips_that_its_zones_cannot_hold(tmp_path, km_apart, left_out):
    text, project, _ = _drafted_traffic(tmp_path, 2, km_apart)
    assert text.count("LEFT OUT") == left_out
    trips = project.tables["trip_lengths"].trips_before.sum()
    assert trips == pytest.approx(2000 * (580, 160, 15)[left_out])
