"""The error from zoning that `--robustness` measures, and what a reader is told of the errors."""

from dataclasses import replace

import pandas as pd
import pytest

import fixedlink
from fixedlink.report.errors import word_largest_error
from fixedlink.report.page import render_page
from fixedlink.results.summary import appraisal_of
from fixedlink.study import reruns
from tests.gis.files import write_points
from tests.interface.studies import write_study

GRAVITY = {"trips_per_head_per_year": 900, "decay": {"value": 1.5}, "destinations": "balanced"}


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Eight places along two roads. Only the variant of the zones is tried."""
    points = [(0, 0), (2, 1), (6, 3), (11, 6), (20, 5), (25, 3), (28, 1), (30, 0)]
    write_points(tmp_path / "places.geojson", points, people=[900, 500, 300, 200, 250, 350, 600, 800])
    monkeypatch.setattr(reruns, "_variants", lambda *given: [reruns._other_zones(*given)])
    return write_study(tmp_path, "none")


def run(study, zones, more=None, **options):
    keys = {
        "zones": {"places": "places.geojson", "weight": "people", **zones},
        "users.freight.demand": GRAVITY,
    }
    keys["regions"] = {"file": "regions.geojson", "id": "region"}
    keys |= {f"network.link_types.{name}.capacity": 1000 for name in ("old", "new")}
    return fixedlink.run(study, overrides=keys | (more or {}), **options)


@pytest.mark.parametrize(
    ("key", "given", "other", "variant"),
    [
        ("count", 2, 4, "more zones"),
        ("count", 8, 4, "fewer zones"),
        ("per_region", 1, 2, "more zones"),
        ("per_region", 50, 2, "fewer zones"),
    ],
)
def test_it_is_the_change_with_other_zones(study, key, given, other, variant):
    results, apart = run(study, {key: given}, robustness=True), run(study, {key: other})
    summary, unmeasured = results.projects["link"].summary, apart.projects["link"].summary
    row = results.tables["robustness"].iloc[1]
    assert (row.variant, row.setting) == (variant, f"zones.{key} = {other}")
    assert ("halved" in row.remark) == (variant == "fewer zones")
    assert summary["zoning_error"] > 100 * summary["numerical_error"]
    assert summary["zoning_error"] == pytest.approx(
        abs(summary["annual_benefit"] - unmeasured["annual_benefit"])
    )
    assert (unmeasured["zoning_error"], unmeasured["clustered_zones"]) == (None, 4)
    assert "in the benefit is the zoning error" in results._repr_html_()
    assert "zoning was not measured" in apart._repr_html_()


@pytest.mark.slow
def test_it_counts_in_the_verdict_once(study):
    results = run(study, {"count": 50}, robustness=True)
    (usual, coarse), summary = results.tables["robustness"].npv, results.projects["link"].summary
    for margin, verdict in ((0.9, "withheld"), (1.1, "do_not_build")):
        cost = 1e6 * (summary["present_benefit"] + margin * abs(coarse - usual)) / summary["present_cost"]
        judged = run(study, {"count": 50}, {"projects.link.cost": cost}, robustness=True)
        found = judged.projects["link"].summary
        assert found["verdict"] == verdict, found["verdict_reasons"]


def test_a_matrix_holds_only_for_its_own_zones(study):
    trips = pd.DataFrame({"origin": ["west-1"], "destination": ["east-2"], "trips": [1e5]})
    trips.to_csv(study.with_name("own.csv"), index=False)
    results = run(study, {"per_region": 2}, {"users.freight.demand": {"matrix": "own.csv"}}, robustness=True)
    assert results.tables["robustness"].remark[1].startswith("Does not apply: the matrix of freight")
    assert results.projects["link"].summary["zoning_error"] is None


def test_the_reader_is_told_of_sampling_noise_and_of_the_largest_error(study):
    results = run(study, {"count": 50}, {"solver.pairs": 30}, robustness=True)
    assert "include sampling noise" in render_page(results, {}, {"link": None})
    appraisal = replace(appraisal_of(results.projects["link"]), annual_benefit=1000.0)
    for errors, words in {
        (3, 2, 1): "numerical error of 3.00 X a year (0.30%)",
        (1, 30, 2): "sampling error of 30.0 X a year (3.00%)",
        (1, 2, 300): "zoning error of 300 X a year (30.00%)",
    }.items():
        given = dict(zip(("numerical_error", "sampling_error", "zoning_error"), errors, strict=True))
        assert words in word_largest_error(replace(appraisal, **given), "X")
