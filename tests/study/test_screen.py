"""A screen's corridors, candidates, closures, folder and refusals. Its derivatives have their own tests."""

import json
import subprocess
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import fixedlink
from tests.gis.files import write_lines
from tests.interface.studies import write_study
from tests.study.generated import write_conventional, write_coupled
from tests.study.sweep.test_processes import cluster  # noqa: F401
from tests.study.towns import write_grid, write_towns

IDEAS = [[(0, 0), (60, 25)], [(60, 25), (120, 50)], [(0, 50), (30, 25)], [(400, 400), (420, 400)]]
DRAWN = {"link_type": "fast", "within_m": 8000, "workers": 0}


@pytest.fixture(scope="module")
def coupled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("coupled")
    study = write_coupled(folder)
    write_lines(folder / "ideas.shp", IDEAS, name=["<b>west</b>", "=east", "", "adrift"])
    return study


@pytest.fixture(scope="module")
def screened(coupled):
    asked = {"candidates": coupled.with_name("ideas.shp"), "best": 2, "closures": 2, "lane_km_cost": 1e5}
    return fixedlink.screen(coupled, coupled.with_name("out"), **asked, **DRAWN)


def test_corridors_are_ranked_by_the_km_however_their_lines_are_cut(tmp_path):
    """Each way, 6,000 trips a year, at 10 an hour, meet a delay of 0.15 × (6 / 10)^4 of 20 minutes."""
    roads = [([(0, 0), (4, 0)], "road"), ([(4, 0), (20, 0)], "road")]
    settings = "network.link_types.road = { speed_kph = 60, lanes = 1, capacity_per_lane = 10 }\n"
    trips = [("A", "B", 6000), ("B", "A", 6000)]
    study = write_conventional(tmp_path, roads, {"A": (-1, 0), "B": (21, 0)}, trips, settings)
    (corridor,) = fixedlink.screen(study, lane_km_cost=50).tables["corridors"].itertuples()
    delay_cost = 2 * 6000 * 10 * 0.15 * 0.6**4 / 3
    assert (corridor.length_km, corridor.benefit_per_minute) == pytest.approx((20, 2000), 1e-2)
    assert corridor.benefit_per_capacity_km == pytest.approx(4 * delay_cost / 10 / 20, 1e-4)
    assert corridor.lane_benefit == pytest.approx(delay_cost * (1 - 1 / 16), 1e-2)
    assert corridor.lane_return == pytest.approx(corridor.lane_benefit / (50 * 40), 1e-2)
    assert np.isnan(corridor.benefit_per_minute_wider) and corridor.rank == corridor.rank_without_wider == 1


def test_the_best_candidates_are_solved_as_a_run_would(coupled, screened):
    table, lines = screened.tables["candidates"], gpd.read_file(coupled.with_name("ideas.shp"))
    held = fixedlink.baseline(coupled)
    exact = {
        row: held.appraise(
            {"add": [{"file": lines.iloc[[row - 1]], "layer": "road", "type": "fast", "within_m": 8000}]}
        ).summary["annual_benefit"]
        for row in (1, 2, 3)
    }
    assert table.row.tolist() == [*sorted(exact, key=exact.get, reverse=True), 4]
    assert table.annual_benefit[:2].tolist() == pytest.approx([exact[row] for row in table.row[:2]], 1e-6)
    assert table.estimate[:3].tolist() == pytest.approx([exact[row] for row in table.row[:3]], 0.15)
    assert table.annual_benefit[2:].isna().all() and "row 3" in table.candidate.tolist()
    assert "touches nothing" in table.failure[3]
    assert any("1 of 4 candidates" in note["text"] for note in screened.summary["notes"])


def test_with_costs_candidates_are_ranked_by_return(coupled, screened, tmp_path):
    first, second = screened.tables["candidates"].row[:2] - 1
    write_lines(tmp_path / "two.shp", [IDEAS[first], IDEAS[second]], cost=[1e9, 1e3])
    table = fixedlink.screen(coupled, candidates=tmp_path / "two.shp", best=1, **DRAWN).tables["candidates"]
    assert table.row.tolist() == [2, 1] and table.annual_benefit.notna().tolist() == [True, False]
    assert table.first_year_return[0] == table.annual_benefit[0] / 1e3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_the_worst_closures_are_those_of_brute_force(tmp_path, seed):
    study, keys = write_grid(tmp_path, 5, seed), {"network.link_types.road.capacity": 150}
    table = fixedlink.screen(study, overrides=keys, closures=3, workers=0).tables["closures"]
    every = {f"p{link}": {"close": [{"layer": "road", "where": {"id": link}}]} for link in range(40)}
    solved = fixedlink.run(study, overrides=keys | {"projects": every}).projects
    worst = pd.Series([project.summary["annual_benefit"] for project in solved.values()]).nsmallest(3)
    assert table.link_id[:3].astype(int).tolist() == worst.index.tolist() and len(table) < 40
    assert table.annual_benefit[:3].tolist() == pytest.approx(worst.tolist(), 1e-6)


def test_a_closure_that_cuts_trips_off_is_listed_with_its_cause(tmp_path):
    links = [(1, 2, 10, "road", ""), (2, 3, 10, "road", ""), (1, 3, 15, "road", ""), (3, 4, 5, "road", "")]
    study = write_towns(tmp_path, links, people=[100, 200, 300, 400])
    results = fixedlink.screen(study, tmp_path / "out", closures=1, workers=0)
    (cut,) = results.tables["closures"].query("failure != ''").itertuples()
    assert cut.link_id == "3" and np.isnan(cut.estimate) and "no path" in cut.failure
    assert "no figure" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert not list((tmp_path / "out").glob("*.gpkg"))


def test_the_folder_holds_the_tables_and_keeps_names_as_text(coupled, screened):
    folder = coupled.with_name("out")
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    assert sorted(summary["files"]) == sorted(file.name for file in folder.iterdir())
    values, layer = pd.read_csv(folder / "link_values.csv"), gpd.read_file(folder / "link_values.gpkg")
    assert list(values)[:7] == [
        "link_id",
        "layer",
        "from_node",
        "to_node",
        "benefit_per_minute",
        "benefit_per_capacity",
        "benefit_per_toll",
    ]
    assert layer.benefit_per_toll.tolist() == pytest.approx(values.benefit_per_toll.tolist())
    assert values.benefit_per_minute.tolist() == pytest.approx(
        values.benefit_per_minute_direct + values.benefit_per_minute_wider
    )
    page = (folder / "report.html").read_text("utf-8")
    assert "&lt;b&gt;west" in page and "<b>west" not in page
    assert "'=east" in (folder / "candidates.csv").read_text("utf-8")


def test_it_does_not_replace_a_run(tmp_path):
    study = write_study(tmp_path, "none")
    fixedlink.run(study, tmp_path / "out", maps=[])
    with pytest.raises(fixedlink.InputError, match="results of another command"):
        fixedlink.screen(study, tmp_path / "out")
    assert fixedlink.load(tmp_path / "out").projects


@pytest.mark.parametrize(
    ("economy", "named"),
    [
        ("plants", "plants"),
        ("calibrated vintages", "economy.vintages"),
        ("myopic", "dynamics"),
        ("growth", "dynamics"),
    ],
)
def test_other_economies_are_refused_by_name(tmp_path, economy, named):
    with pytest.raises(fixedlink.InputError, match=f"screen does not support .*{named}"):
        fixedlink.screen(write_study(tmp_path, economy))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lane_km_cost": 0}, "--lane-km-cost is 0"),
        ({"lane_capacity": float("nan")}, "--lane-capacity is nan"),
        ({"closures": -1}, "--closures is -1"),
        ({"link_type": "fast"}, "lines of --candidates"),
        ({"candidates": "ideas.shp", "layer": "raod"}, "Did you mean 'road'"),
        ({"candidates": "absent.shp"}, "absent.shp"),
    ],
)
def test_bad_options_are_refused(coupled, options, message, monkeypatch):
    monkeypatch.chdir(coupled.parent)
    with pytest.raises(fixedlink.InputError, match=message):
        fixedlink.screen(coupled, **options)


@pytest.mark.slow
def test_processes_and_a_cluster_give_the_same_figures(coupled, screened, cluster, tmp_path):  # noqa: F811
    words = [
        "--candidates",
        coupled.with_name("ideas.shp"),
        "--type",
        "fast",
        "--within-m",
        "8000",
        "--best",
        "2",
        "--closures",
        "2",
    ]
    for number, where in enumerate([["--workers", "2"], ["--scheduler", cluster[0].scheduler.address]]):
        command = [
            sys.executable,
            "-m",
            "fixedlink",
            "screen",
            coupled,
            "-o",
            tmp_path / f"out{number}",
            *words,
            *where,
        ]
        assert (
            "Which new line is best?"
            in subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stdout
        )
        for name in ("candidates", "closures"):
            figures = pd.read_csv(tmp_path / f"out{number}" / f"{name}.csv")[["estimate", "annual_benefit"]]
            np.testing.assert_allclose(figures, screened.tables[name][list(figures)], 1e-9)


THROUGH = "network.link_types.road = { speed_kph = 60, capacity = 10 }\n"
ONE_WAY = {"network.layers.road.direction": "way"}


def write_road(folder, apart_km=None):
    """A road between two zones, and a long way round. It is one line, or one each way that far apart."""
    folder.mkdir()
    a, b = (0, 0), (20, 0)
    trips = [("A", "B", 6000), ("B", "A", 3000)]
    study = write_conventional(folder, [([a, b], "road")], {"A": (-2, 0), "B": (22, 0)}, trips, THROUGH)
    lines = [([(-1, 0), a], 0), ([b, (21, 0)], 0), ([a, (10, 20), b], 0)]
    if apart_km is None:
        lines.append(([a, b], 0))
    else:
        lines += [([a, (1, 0), (19, 0), b], 1), ([b, (19, -apart_km), (1, -apart_km), a], 1)]
    shapes, ways = zip(*lines, strict=True)
    columns = {"id": range(len(ways)), "class": ["road"] * len(ways), "project": [""] * len(ways)}
    write_lines(folder / "roads.shp", shapes, way=ways, **columns)
    return study


@pytest.mark.parametrize("apart_km", [0, 0.03])
def test_a_line_each_way_is_one_corridor(tmp_path, apart_km):
    asked = {"overrides": ONE_WAY, "lane_km_cost": 50}
    whole, halves = (
        fixedlink.screen(write_road(tmp_path / str(apart), apart), **asked).tables["corridors"]
        for apart in (None, apart_km)
    )
    figures = [
        "length_km",
        "vehicles_per_day",
        "benefit_per_minute",
        "benefit_per_capacity_km",
        "lane_return",
    ]
    assert len(halves) == len(whole) == 4
    np.testing.assert_allclose(*(table.query("link_id > 2")[figures] for table in (halves, whole)), rtol=1e-3)


def test_a_road_that_is_stored_as_a_row_each_way_closes_both_ways(tmp_path):
    whole, halves = (
        fixedlink.screen(write_road(tmp_path / str(apart), apart), overrides=ONE_WAY, closures=1, workers=0)
        .tables["closures"]
        .query("link_id > 2")
        for apart in (None, 0)
    )
    assert halves.annual_benefit.tolist() == pytest.approx(whole.annual_benefit.tolist(), 1e-4)
    assert whole.annual_benefit.iloc[0] < 0


def test_a_ferry_is_given_no_lane(tmp_path):
    keys = ONE_WAY | {"network.link_types.road.carried": True}
    study = write_road(tmp_path / "a")
    values = fixedlink.screen(study, overrides=keys, lane_km_cost=50).tables["corridors"]
    assert values.lane_return.isna().all() and values.benefit_per_capacity_km.max() > 0


def test_the_page_has_the_warnings_on_each_closure(tmp_path):
    keys = ONE_WAY | {"network.link_types.road": {"speed_kph": 15, "capacity": 10, "preload_share": 0.2}}
    fixedlink.screen(write_road(tmp_path / "a"), tmp_path / "out", overrides=keys, closures=1, workers=0)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "Read the warning on it" in page and "This case closes road link 3" in page
    assert "hours longer" in page and "roject closure" not in page


def test_a_name_like_another_lines_row_keeps_its_own_figure(coupled, screened, tmp_path):
    write_lines(tmp_path / "three.shp", [IDEAS[0], IDEAS[1], IDEAS[3]], name=["row 2", "", ""])
    table = fixedlink.screen(coupled, candidates=tmp_path / "three.shp", best=0, **DRAWN).tables["candidates"]
    table, known = table.set_index("row"), screened.tables["candidates"].set_index("row")
    assert table.estimate[[1, 2]].tolist() == pytest.approx(known.estimate[[1, 2]].tolist())
    assert table.failure[3].startswith("three.shp, row 3 (")


def test_a_file_that_cannot_be_candidates_is_refused_with_a_remedy(coupled, tmp_path):
    (tmp_path / "ideas.csv").write_text("a,b,km\n1,2,3\n", encoding="utf-8")
    with pytest.raises(fixedlink.InputError, match="Give a GIS file"):
        fixedlink.screen(coupled, candidates=tmp_path / "ideas.csv")
    for layer in "ab":
        gpd.read_file(coupled.with_name("ideas.shp")).to_file(tmp_path / "ideas.gpkg", layer=layer)
    with pytest.raises(fixedlink.InputError, match="GeoPackage with one layer"):
        fixedlink.screen(coupled, candidates=tmp_path / "ideas.gpkg")


def test_it_warns_of_wardrops_kinks_and_of_later_stages(coupled, screened):
    keys = {
        "choice.route": "equilibrium",
        "appraisal": {"discount_rate": 0.04, "operating_years": 20, "discount_year": 2020, "base_year": 2020},
        "baseline.stages": [{"opening_year": 2030, "build": ["link"]}],
        "projects": {"none": {}},
    }
    told, plain = (str(own.summary["notes"]) for own in (fixedlink.screen(coupled, overrides=keys), screened))
    for words in ("hold only until some route", "without the stages that open in 2030"):
        assert words in told and words not in plain
