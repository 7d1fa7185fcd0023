"""Whole sweeps, solved in the tests' own process."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
from rich.console import Console

import fixedlink
from fixedlink import ConvergenceError, InputError, cli
from fixedlink.errors import Log
from fixedlink.report.sweep import show_sweep
from fixedlink.study import run as stages
from fixedlink.tools.sweep import variants
from fixedlink.tools.sweep.variants import swept_parameter
from tests.study.generated import write_coupled
from tests.study.sweep.corridor import OTHERS, write_corridor

TIME = "users.private.value_of_time"
ONE = {"projects": {"spur": {"build": ["spur"], "cost": 5e6, "cost_by_year": {"2030": 4e6}}}}


@pytest.fixture
def study(tmp_path):
    return write_corridor(tmp_path)


def swept(study, sweep, output=None, overrides=ONE):
    return fixedlink.sweep(study, output, overrides=overrides | {"sweep": sweep}, workers=0)


def test_variants_equal_runs_and_read_files_only_if_they_must(tmp_path, monkeypatch):
    study, reads, read = write_coupled(tmp_path), [], variants.read_files
    monkeypatch.setattr(variants, "read_files", lambda *given: reads.append(1) or read(*given))
    vary = {"economy.elasticities.origins": [6], "network.link_types.fast.speed_kph": [60]}
    found = fixedlink.sweep(study, vary=vary | {"economy.unit": [2.0]}, workers=0).tables["tornado"]
    assert len(reads) == 3  # the central case, and the unit to check and to solve
    for row in found.itertuples():
        alone = fixedlink.run(study, overrides={row.key: float(row.value)}).projects["link"]
        assert row.annual_benefit == pytest.approx(alone.summary["annual_benefit"], rel=1e-9)
        assert abs(row.annual_benefit_change) > 1e-5 * row.annual_benefit


def test_regions_have_the_intervals_of_their_own_runs(tmp_path, monkeypatch):
    runs, figures = [], stages.figures
    monkeypatch.setattr(stages, "figures", lambda *given: runs.append(figures(*given)) or runs[-1])
    sweep = {"uncertain": {"users.freight.value_of_time": {"uniform": [1, 9]}}, "draws": 2}
    regions = swept(write_coupled(tmp_path), sweep, overrides={}).tables["regions"]
    central, *drawn = (run.projects["link"].regions["ev"].tolist() for run in runs)
    assert regions["region"].tolist() == ["west", "middle", "east"]
    assert regions["central"].tolist() == central
    assert regions["p95"].to_numpy() == pytest.approx(np.quantile(drawn, 0.95, axis=0))
    assert (regions["p05"] < regions["p95"]).all()


def test_a_factor_reaches_defaults_or_says_that_it_does_not(tmp_path):
    (tmp_path / "trips.csv").write_text("origin,destination,trips\nA,B,5\n", "utf-8")
    given = {"economy.elasticities.origins": {"bulk": 6}, "users.private.demand": {"matrix": "trips.csv"}}
    study, log = variants.Variants(write_coupled(tmp_path), given), Log()

    def doubled(key):
        return swept_parameter(study.written, key, True, study.sectors, log).overrides(2)

    (origins,) = doubled("economy.elasticities.origins").values()
    assert origins == {"bulk": 12, "parts": 8, "services": 8, "transport": 8}
    assert doubled("users.private.demand.scale") == {"users.private.demand.scale": 2}
    assert not log.notes and len(doubled("network.link_types.*.capacity")) == 3
    assert "does not reach network.link_types.rail.capacity," in log.notes[0].text


def test_a_grid_from_the_command_line(study, tmp_path, capsys):
    words = ["sweep", str(study), "-o", str(tmp_path / "out"), "--workers", "0", "--set", "sweep.grid=true"]
    words += ["--vary", f"{TIME}=[5,20]", "--vary", "projects.*.cost={times=[2]}"]
    given = cli._parser().parse_args([*words, "--set", 'projects={spur={build=["spur"],cost=5e6}}'])
    given.action(given)
    runs = pd.read_csv(tmp_path / "out" / "runs.csv")
    assert runs["kind"].tolist() == ["central", *["one_at_a_time"] * 3, "grid", "grid"]
    assert (runs["bcr"] / runs["bcr"][0]).tolist() == pytest.approx([1, 0.5, 2, 0.5, 0.25, 1], rel=1e-6)
    assert "Runs: 6. Failed: 0." in capsys.readouterr().out
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "&lt;b&gt;Corridor" in page and "<b>Corridor" not in page and "http" not in page
    assert "Incomplete" not in page


def test_draws_of_an_overrun_and_failures_among_them(study, tmp_path, monkeypatch, capsys):
    sweep = {"uncertain": {"projects": {"spur": {"cost": {"times": {"uniform": [1, 2]}}}}}, "draws": 16}
    solved, figures, dearest = {}, stages.figures, 2

    def fussy(inputs, log, held):
        if (cost := inputs.study.projects["spur"].cost) > 5e6 * dearest:
            raise ConvergenceError("<i>too dear</i>")
        return solved.get(cost) or solved.setdefault(cost, figures(inputs, log, held))

    monkeypatch.setattr(stages, "figures", fussy)
    whole = swept(study, sweep)
    bcr = whole.summary["projects"]["spur"]["bcr"]
    factors = whole.tables["runs"]["projects.spur.cost ×"][1:].to_numpy()
    assert whole.tables["runs"]["bcr"][1:].to_numpy() == pytest.approx(bcr["central"] / factors)
    assert 1 < bcr["central"] < 2 and bcr["chance"] == pytest.approx(bcr["central"] - 1, abs=1 / 16)
    assert whole.tables["variance"].query("figure == 'npv'")["share"].tolist() == pytest.approx(
        [1, 0], abs=1e-9
    )

    assert not any("no range" in note["text"] for note in whole.summary["notes"])

    dearest = 1.75
    results = swept(study, sweep, tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))
    rest = summary["projects"]["spur"]["bcr"]
    assert (summary["runs"], summary["failed"], rest["missing"], rest["p05_lowest"]) == (17, 4, 4, None)
    assert rest["chance_lowest"] <= bcr["chance"] <= rest["chance_highest"] == rest["chance_lowest"] + 0.25
    assert results.tables["failures"]["failure"].tolist() == ["<i>too dear</i>"] * 4
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "4 of 16 draws failed" in page and "&lt;i&gt;too dear" in page
    show_sweep(results, tmp_path, Console())
    for text in (page.partition("</header>")[0], capsys.readouterr().out.splitlines()[-1]):
        assert "Incomplete: 4 of 17 runs failed." in text


def test_draws_that_move_nothing_are_not_passed_off_as_certainty(study):
    notes = swept(study, {"uncertain": {"choice.mode_spread": {"uniform": [2, 6]}}, "draws": 2}).summary[
        "notes"
    ]
    assert any("no range. Check that the study uses choice.mode_spread" in note["text"] for note in notes)


@pytest.mark.slow
def test_the_heuristic_finds_two_projects_that_only_pay_together(tmp_path):
    study = write_corridor(tmp_path, others=OTHERS)

    def chosen(**limits):
        return swept(study, {"budget": 70e6} | limits, tmp_path / "out", {"projects.idle.cost": 2e6})

    every = chosen()
    npv, design = every.tables["sets"].set_index("projects")["npv"], every.summary["design"]
    assert npv["west"] < 0 and npv["east"] < 0 < npv["bend"] < npv["west + east"]
    assert (design["best"], design["sets"], design["proven_best"]) == (["west", "east", "spur"], 21, True)
    joint = fixedlink.run(study, overrides={"projects.all.together": design["best"]}).projects["all"]
    assert design["npv"] == pytest.approx(joint.summary["npv"], rel=1e-9)

    guess = chosen(exhaustive_up_to=1).summary["design"]
    assert (guess["best"], guess["method"], guess["proven_best"]) == (design["best"], "heuristic", False)
    assert "heuristic" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert chosen(budget=60e6).summary["design"]["best"] == ["west", "east"]
    assert chosen(exclusive=[["west", "east"]]).summary["design"]["best"] == ["bend", "spur"]
    assert chosen(budget=0).summary["design"]["best"] == []


def test_stored_runs_are_reused_only_while_they_hold(study, tmp_path):
    def again(**more):
        return swept(study, {"vary": {TIME: [20]}}, tmp_path / "out", ONE | more)

    first = again()
    study.write_text("# a remark\n" + study.read_text("utf-8"), "utf-8")
    assert (first.summary["resumed"], again().summary["resumed"]) == (0, 2)
    next((tmp_path / "out" / "runs.fixedlink").iterdir()).write_text("{", "utf-8")
    assert again().summary["resumed"] == 1
    assert again(**{"appraisal.discount_rate": 0.05}).summary["resumed"] == 0
    (tmp_path / "trips.csv").write_text("origin,destination,trips\nB,C,2e5\n", "utf-8")
    changed = again()
    assert changed.summary["resumed"] == 0
    assert (changed.tables["runs"]["npv"] > first.tables["runs"]["npv"]).all()


def test_the_digests_cover_a_shapefile_whose_parts_are_in_capitals(study, tmp_path):
    (tmp_path / "roads.dbf").rename(tmp_path / "roads.DBF")
    assert "roads.dbf" in map(str.lower, fixedlink.read(study).digests)


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({}, "nothing to sweep"),
        ({"vary": {"choice.route_sprad": [1]}}, "Did you mean 'route_spread'"),
        ({"vary": {"projects.spurr.cost": [1]}}, "Did you mean 'spur'"),
        ({"vary": {"network.link_types.fats.speed_kph": [1]}}, "Did you mean 'fast'"),
        ({"vary": {TIME: [5, -1]}}, "value_of_time = -1"),
        ({"vary": {TIME: 5}}, "value_of_time is 5. It should be a list"),
        ({"vary": {"projects.spur.build": [["nowhere"]]}}, "nowhere"),
        ({"vary": {"users.private.demand.matrix": ["none.csv"]}}, "none.csv"),
        ({"vary": {"vehicles.car.cost_per_km": {"times": [2]}}}, "other than 0"),
        ({"vary": {TIME: [5], "users.*.value_of_time": [6]}, "grid": True}, "both set"),
        ({"uncertain": {TIME: {"normal": [10, 9]}}}, "within"),
        ({"uncertain": {TIME: {"uniform": [9, 1]}}}, "lowest to highest"),
        ({"uncertain": {TIME: {"unifrom": [1, 9]}}}, "Did you mean 'uniform'"),
        ({"uncertain": {TIME: {"times": [1, 9]}}}, "Give a distribution"),
        ({"uncertain": {TIME: {"uniform": [1, 9]}}, "draws": 100}, "use 128"),
        ({"budget": 1, "exclusive": [["spur", "spurs"]]}, "'spurs' is no candidate"),
    ],
)
def test_faults_are_found_before_anything_runs(study, tmp_path, sweep, message):
    with pytest.raises(InputError, match=message):
        swept(study, sweep, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_other_files_are_left_alone_and_a_run_ignores_the_sweep(tmp_path, monkeypatch):
    study = write_corridor(tmp_path, f"[sweep.vary]\n{TIME} = [20]")
    assert not fixedlink.run(study, overrides=ONE).tables["parameters"]["key"].str.contains("sweep").any()
    (tmp_path / "runs.csv").write_text("mine", "utf-8")
    with pytest.raises(InputError, match=r"runs\.csv"):
        fixedlink.sweep(study, tmp_path)
    (tmp_path / "summary.json").write_text(
        '{"format": "fixedlink results", "files": ["summary.json"]}', "utf-8"
    )
    (tmp_path / "runs.csv").unlink()
    with pytest.raises(InputError, match="a folder of its own"):
        fixedlink.sweep(study, tmp_path)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"fixedlink\[cluster\]"):
        fixedlink.sweep(study, scheduler="unused")
