"""The studies in validation/. Only Roanoke's is small enough to solve here."""

from pathlib import Path

import pytest

import fixedlink

pytestmark = pytest.mark.slow
FOLDER = Path(__file__).resolve().parents[1] / "validation"


@pytest.mark.parametrize("name", ["britain", "japan"])
def test_the_large_studies_can_be_read_and_keep_the_projects_of_their_data(shared, name):
    ours = fixedlink.read(FOLDER / f"{name}.toml").study
    assert ours.calibration.local_traffic
    assert f"[projects.{next(iter(ours.projects))}]" in (shared / name / "study.toml").read_text()
    assert len(ours.projects) == (shared / name / "study.toml").read_text().count("[projects.")


def test_roanoke_meets_held_out_counts_better_than_the_agency_does(shared):
    few = {"calibration.rounds": 1, "calibration.parameters": {"users.residents.level": {}}}
    counts = fixedlink.run(FOLDER / "roanoke.toml", overrides=few).validation["counts"]
    assert counts["sample"] == "held_out"
    assert counts["rmse_percent"] < 34
    assert counts["modelled_over_observed"] == pytest.approx(1, abs=0.1)
