"""Files of OpenStreetMap's roads that were once misread. Each right value is worked out by hand."""

import shutil
import zipfile
from pathlib import Path

import pytest
from pytest import approx

import fixedlink
from fixedlink.errors import Log
from fixedlink.tools.draft.init import init
from tests.faults.cases import only_summary

FILES = Path(__file__).with_name("files")
DIRECT_KM, DETOUR_KM = 11.1319, 14.2187
FASTER_DETOUR = 10_000 * DETOUR_KM * (1 / 55 - 1 / 110)


@pytest.mark.parametrize(
    ("case", "benefit"),
    [
        ("osm_ferry", 2 * FASTER_DETOUR),
        ("osm_implied_oneway", FASTER_DETOUR),
        ("osm_maxspeed_words", 10_000 * DIRECT_KM * (1 / 5 - 1 / 100)),
        ("osm_other_tags", FASTER_DETOUR),
        ("osm_shared_node_levels", 0),
        ("osm_toll", 10_000 * DETOUR_KM * (1 / 55 - 1 / 60)),
        ("osmnx_all_oneway", 20_000 * (11.11951 / 65 - 14.23992 / 110)),
        ("osmnx_graphml_steps", 20_000 * 14.2399 * (1 / 55 - 1 / 110)),
        ("geofabrik_spillover", 0),
    ],
)
def test_the_benefit_is_that_worked_out_by_hand(case, benefit):
    summary = only_summary(fixedlink.run(FILES / case / "study.toml"))
    assert summary["direct_benefit"] == approx(benefit, rel=1e-4, abs=1e-3)


def test_spill_over_is_read_from_an_unpacked_extract_once(tmp_path):
    folder = shutil.copytree(FILES / "geofabrik_spillover", tmp_path / "case")
    with zipfile.ZipFile(folder / "land-latest-free.shp.zip") as archive:
        archive.extractall(folder / "shapes")
    first, second = ({"file": f"shapes/gis_osm_roads_free_{n}.shp"} for n in (1, 2))
    inputs = fixedlink.read(folder / "study.toml", {"network.layers.road": first})
    assert len(inputs.geography.layers["road"]) == 3
    assert "shapes/gis_osm_roads_free_2.dbf" in inputs.digests
    apart = fixedlink.read(folder / "study.toml", {"network.layers": {"road": first, "more": second}})
    assert [len(lines) for lines in apart.geography.layers.values()] == [1, 2]
    draft = init(tmp_path / "draft", [folder / "shapes", *folder.glob("*.csv")], Log())
    assert "free_2" not in draft.read_text(encoding="utf-8")


def test_a_flyover_that_is_split_at_its_crossing_is_a_suspect_spot():
    def warnings(overrides):
        notes = fixedlink.check(FILES / "level_ends" / "study.toml", overrides=overrides).notes
        return [note.text for note in notes if "two levels" in note.text and note.kind == "warning"]

    (text,) = warnings({})
    assert ": 1, namely" in text
    assert not warnings({"network.layers.road": {"file": "roads.gpkg"}})
