"""A toll road beside a free one, where the best tolls can be worked out by hand.

Of 1,000 cars an hour, q take the toll road in 0.5 + q / 1000 hours, and the rest the other in 2 − q / 1000.
At 10 an hour, a toll of t gives q = 750 − 50 t. Revenue is highest at t = 7.5, and time least at t = 2.5.
"""

import io
import json

import pytest
from rich.console import Console

import fixedlink
from fixedlink.errors import Log
from fixedlink.report.sweep import show_sweep, write_sweep
from fixedlink.results.sweep import SweepResults
from fixedlink.tools.sweep.run import _warn_of_runs
from fixedlink.tools.sweep.variants import Case
from fixedlink.tools.sweep.worker import OF_LINKS, ProjectFigures, RunRecord
from tests.study.generated import write_conventional

TOLL = "network.link_types.fast.toll"
SETTINGS = """
currency = "EUR"
choice.route = "equilibrium"
network.link_types.free = { speed_kph = 50, capacity = 1000, alpha = 1, beta = 1 }
network.link_types.fast = { speed_kph = 100, capacity = 1000, alpha = 2, beta = 1, toll = 5 }
appraisal = { discount_year = 2030, discount_rate = 0, operating_years = 10 }
"""
PROJECT = 'projects.p = { title = "The toll road", build = ["new"], cost = 70e6 }'


def write_toll_road(folder):
    roads = [([(0, 0), (20, 15), (40, 0)], "free"), ([(0, 0), (20, -15), (40, 0)], "fast", "new")]
    study = write_conventional(folder, roads, {"A": (0, 0), "B": (40, 0)}, [("A", "B", 1e6)], SETTINGS)
    study.write_text(study.read_text("utf-8").replace("projects.p = {}", PROJECT), "utf-8")
    return study


def printed(results, folder):
    console = Console(file=io.StringIO())
    show_sweep(results, folder, console)
    return console.file.getvalue().splitlines()


def test_the_tolls_that_give_most_revenue_and_most_welfare(tmp_path):
    vary = {TOLL: [0, 2.5, 7.5, 10], "users.private.value_of_time": [30]}
    results = fixedlink.sweep(write_toll_road(tmp_path), tmp_path / "out", vary=vary, workers=0)
    runs = results.tables["runs"][:5]
    cars = [1000 * (750 - 50 * toll) for toll in (5, 0, 2.5, 7.5, 10)]
    assert runs["vehicles_per_day"].tolist() == pytest.approx([own / 365 for own in cars], rel=1e-4)
    for column in ("revenue", "toll_revenue_change"):
        assert runs[column].tolist() == pytest.approx([2.5e6, 0, 1.5625e6, 2.8125e6, 2.5e6], rel=1e-4)
    best = results.summary["best_tolls"]["p"]
    assert [best[aim]["settings"] for aim in ("revenue", "welfare")] == [{TOLL: 7.5}, {TOLL: 2.5}]
    assert best["welfare"]["npv"] == pytest.approx(78.125e6 - 70e6, rel=1e-3)
    assert not (best["revenue"]["at_edge"] or best["welfare"]["at_edge"] or best["baseline_moves"])
    answers = (
        "Most welfare: toll (fast) at 2.5 EUR a vehicle.",
        "Most revenue: toll (fast) at 7.5 EUR a vehicle.",
    )
    assert all(map(str.startswith, printed(results, tmp_path)[-2:], answers))
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert all(page.index(answer) < page.index("What was varied") for answer in answers)


def test_a_best_toll_at_the_edge_or_on_the_baseline_is_qualified(tmp_path):
    study = write_toll_road(tmp_path)
    results = fixedlink.sweep(study, vary={TOLL: {"times": [0.7]}}, workers=0)
    best = results.summary["best_tolls"]["p"]
    assert [(best[aim]["run"], best[aim]["at_edge"]) for aim in ("revenue", "welfare")] == [
        (0, True),
        (1, True),
    ]
    assert "a toll beyond them may do better" in printed(results, tmp_path)[-1]

    wider = {"cost": 1e6, "change": [{"layer": "road", "where": {"id": 2}, "set": {"capacity": 2000}}]}
    built = {"baseline.build": ["new"], "projects.p": wider}
    results = fixedlink.sweep(study, vary={TOLL: [2]}, overrides=built, workers=0)
    assert "need not be the best for the network" in printed(results, tmp_path)[-2]


def test_a_folder_without_the_later_keys_opens_and_resumes(tmp_path):
    study, out = write_toll_road(tmp_path), tmp_path / "out"
    first = fixedlink.sweep(study, out, vary={TOLL: [2]}, workers=0)
    later = ("descriptions", "unranked", "central_values", "best_tolls")
    summary = {key: value for key, value in first.summary.items() if key not in later}
    summary["projects"] = {
        "p": {key: own for key, own in summary["projects"]["p"].items() if key not in OF_LINKS}
    }
    tables = {
        name: table.drop(columns=list(OF_LINKS), errors="ignore") for name, table in first.tables.items()
    }
    write_sweep(SweepResults(summary, tables), out)
    assert json.loads((out / "summary.json").read_text("utf-8"))["format_version"] == 1
    again = fixedlink.sweep(study, out, vary={TOLL: [2]}, workers=0)
    assert again.summary["resumed"] == 2 and again.summary["best_tolls"] == first.summary["best_tolls"]


def test_every_projects_warnings_are_kept():
    def case(*texts):
        projects = dict.fromkeys(["alt1", "alt2"], ProjectFigures())
        return Case("one_at_a_time", {}, None, RunRecord(projects, [["warning", text] for text in texts]))

    noise, full = "Project {}: its benefit is under {} times the error.", "Links are overloaded, at {} times."
    log, central = Log(), case(noise.format("alt1", 10), full.format(2))
    others = [
        case(noise.format("alt1", n), noise.format("alt2", n), full.format(2), full.format(n)) for n in (3, 4)
    ]
    _warn_of_runs([central, *others], log)
    told = [note.text.removeprefix("Run 1, and 1 more like it: ") for note in log.notes]
    assert told == [noise.format("alt2", 3), full.format(3)]
