"""The studies in validation/. Only Roanoke's is small enough to solve here."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fixedlink
from fixedlink.errors import Log
from fixedlink.exchange import ZoneCosts
from fixedlink.study.prepare import prepare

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


def test_a_gravity_model_gives_britains_commuting_from_its_totals(shared):
    inputs = fixedlink.read(FOLDER / "britain_economy.toml", {"economy.commuting.base": "gravity"})
    prepared = prepare(inputs, Log())
    model, network = prepared.transport.traffic, prepared.transport.network
    costs = [sent.paths(model.zones, network.graph, network.base_year).cost for sent in model.classes[:1]]
    estimate = prepared.model._with_commuters(
        ZoneCosts(model.zones.region, model.zones.share, costs), Log()
    ).commuting
    census = pd.read_csv(shared / "britain" / "commuting_2011.csv").pivot(
        index="origin", columns="destination", values="workers"
    )
    ids, apart = inputs.geography.region_ids, ~np.eye(375, dtype=bool)
    found = np.corrcoef(estimate.commuters.workers[apart], census.loc[ids, ids].fillna(0).to_numpy()[apart])[
        0, 1
    ]
    assert found == pytest.approx(estimate.correlation_between) and found >= 0.9
