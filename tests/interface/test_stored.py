"""Studies and their results as the first release wrote them. Never write them again: add a folder."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import fixedlink
from fixedlink.network.demand import ElasticDemand, TradeDemand
from fixedlink.report.writer import redraw


@pytest.fixture(params=sorted(Path(__file__).with_name("stored").iterdir()), ids=lambda path: path.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def keys_in(summary, within=()):
    if not isinstance(summary, dict):
        return {within}
    return {within}.union(*(keys_in(own, (*within, key)) for key, own in summary.items()))


def tables_in(folder):
    return {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}


def assert_same_figures(found, kept):
    """Later versions may add tables and columns."""
    assert {"links", "cash_flow"} <= set(kept)
    for name, table in kept.items():
        assert set(table) <= set(found[name]), name
        for column, values in table.select_dtypes("number").dropna(axis=1, how="all").items():
            close = pytest.approx(values.tolist(), abs=1e-5 * values.abs().max() + 1e-6, nan_ok=True)
            assert pd.to_numeric(found[name][column]).tolist() == close, (name, column)


def test_stored_results_open_and_are_redrawn(stored):
    folder = stored / "results"
    project, kept = fixedlink.load(folder).projects["link"], summary_in(folder)["projects"]["link"]
    assert {key: project.summary[key] for key in kept} == kept
    assert_same_figures(project.all_tables(), tables_in(folder / "link"))
    shapes = [own for own in (project.links, project.regions) if own is not None]
    assert all(own.crs is not None and own.geometry.is_valid.all() for own in shapes)
    redraw(folder, fixedlink.Log(), ("png",))
    assert "Two towns" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_stored_study_gives_its_results_again_and_replaces_them(stored, monkeypatch):
    """With the one correction that bears on these studies undone: the exact consumer surplus."""
    monkeypatch.setattr(ElasticDemand, "mean_trips", TradeDemand.mean_trips)
    folder = stored / "results"
    kept, tables = summary_in(folder), tables_in(folder / "link")
    for path in folder.glob("link/*.csv"):
        path.unlink()
    fixedlink.run(stored / "study.toml", folder)
    assert_same_figures(tables_in(folder / "link"), tables)
    assert keys_in(kept) <= keys_in(summary_in(folder))
    assert all((folder / name).is_file() for name in kept["files"])
    for key in ("direct_benefit", "ev", "annual_benefit", "npv", "bcr"):
        found, was = (own["projects"]["link"][key] for own in (summary_in(folder), kept))
        assert found == (None if was is None else pytest.approx(was, rel=1e-5))


def test_the_exact_consumer_surplus_lowers_only_the_stored_benefit_of_elastic_demand(stored):
    kept = summary_in(stored / "results")["projects"]["link"]["annual_benefit"]
    found = fixedlink.run(stored / "study.toml").projects["link"].summary["annual_benefit"]
    if "elasticity = -" in (stored / "study.toml").read_text(encoding="utf-8"):
        assert 0.999 * kept < found < (1 - 1e-5) * kept
    else:
        assert found == pytest.approx(kept, rel=1e-5)
