"""docs/architecture.md says that a kind of economy, or a format, is one module and one row. Try it."""

import json
import sys
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Literal

import numpy as np
import pandas as pd
import pytest

import fixedlink
from fixedlink import formats
from fixedlink.coupling.system import FixedShipments
from fixedlink.economy.solving import SmoothEconomy
from fixedlink.formats import known
from fixedlink.formats.zone_matrix import ZoneMatrix
from fixedlink.keys.base import File, Section
from fixedlink.models import kinds
from fixedlink.models.base import Model
from fixedlink.tools.draft.init import init
from tests.interface.studies import NETWORK, REGIONS, write_study


@dataclass(frozen=True)
class Elastic(SmoothEconomy):
    """`T = T0 (g / g0)^elasticity`, as an `Economy` with no unknowns, and its own `EconomyPoint`."""

    shipments: np.ndarray
    elasticity: float
    logsum: np.ndarray
    residual = np.empty(0)

    def start(self):
        return np.empty(0)

    def carrier_price(self, unknowns):
        return np.ones(self.shipments.shape[1])

    def d_carrier_price(self, d_unknowns):
        return np.zeros(self.shipments.shape[1])

    def precondition(self, residual):
        return residual

    def at(self, unknowns, skims):
        shipments = self.shipments * (skims.logsum / self.logsum) ** self.elasticity
        return replace(self, shipments=shipments, logsum=skims.logsum)

    def jvp(self, d_unknowns, d_skims):
        d_logsum = 0 if d_skims is None else d_skims.logsum
        return d_unknowns, self.elasticity * self.shipments * d_logsum / self.logsum


class ElasticKeys(Section):
    model: Literal["elastic"]
    tonnes: File
    elasticity: float


class ElasticTrade(Model):
    name, keys, project_tables = "elastic trade", ElasticKeys, ("sent",)

    @classmethod
    def claims(cls, economy):
        return economy.get("model") == "elastic"

    def build(self, log):
        keys, regions = self.inputs.study.economy_as(ElasticKeys), self.inputs.geography.region_ids
        table, tonnes = self.inputs.tables[keys.tonnes], np.zeros((1, self.places, self.places))
        ends = (table.positions(end, regions, "the regions") for end in ("origin", "destination"))
        tonnes[0, *ends] = table.numbers("trips")
        self.base_economy, self.elasticity = FixedShipments.at_base_prices(tonnes), keys.elasticity

    def calibrate(self, unknowns, skims, log):
        return Elastic(self.base_economy.shipments, self.elasticity, skims.logsum), unknowns

    def tables(self, transport, outcome, log):
        return {"sent": pd.DataFrame({"tonnes": [outcome.settled.after.economy_point.shipments.sum()]})}


@pytest.fixture
def elastic(tmp_path, monkeypatch):
    monkeypatch.setattr(kinds, "KINDS", [ElasticTrade, *kinds.KINDS])
    economy = '[economy]\nmodel = "elastic"\ntonnes = "trips.csv"\nelasticity = -0.3\n'
    study = write_study(tmp_path, "none").with_name("elastic.toml")
    study.write_text(NETWORK + REGIONS + economy, encoding="utf-8")
    return study


@pytest.mark.parametrize(
    "keys", [{"solver.method": "simultaneous"}, {"solver.method": "iterate"}, {"choice.route": "equilibrium"}]
)
def test_a_new_kind_of_economy_gives_what_the_same_demand_curve_does(elastic, keys):
    elastic.with_name("trips.csv").write_text(
        "origin,destination,trips\nwest,east,300000\n", encoding="utf-8"
    )
    found, expected = (
        fixedlink.run(study, overrides=keys).projects["link"]
        for study in (elastic, elastic.with_name("study.toml"))
    )
    for key in ("rule_of_half", "toll_revenue_change"):
        assert found.summary[key] == pytest.approx(expected.summary[key], rel=1e-6)
    # An economy's traffic is averaged by its logarithmic mean, and a class's own curve is integrated.
    before, after = (expected.modes[f"traffic_{when}"].sum() for when in ("before", "after"))
    cost_ratio = (after / before) ** (1 / -0.3)
    along_curve = before * (cost_ratio**0.7 - 1) / (0.7 * (cost_ratio - 1))
    area = expected.summary["user_benefit"]["freight"]
    by_mean = area / along_curve * (after - before) / np.log(after / before)
    assert found.summary["user_benefit"]["freight"] == pytest.approx(by_mean, rel=1e-6)
    benefit = expected.summary["annual_benefit"] + by_mean - area
    assert found.summary["annual_benefit"] == pytest.approx(benefit, rel=1e-6)
    present = expected.summary["present_benefit"] * benefit / expected.summary["annual_benefit"]
    assert found.summary["npv"] == pytest.approx(present - expected.summary["present_cost"], rel=1e-6)
    assert found.tables["sent"]["tonnes"][0] == pytest.approx(expected.modes["traffic_after"].sum())
    assert found.tables["sent"]["tonnes"][0] != pytest.approx(300_000, rel=1e-3)


def test_a_new_kind_is_checked_and_written(elastic, tmp_path):
    assert fixedlink.check(elastic).faults == ()
    results = fixedlink.run(elastic, tmp_path / "out")
    assert "trips.csv" in results.digests
    assert list(pd.read_csv(tmp_path / "out" / "link" / "sent.csv")) == ["tonnes"]
    assert "economy.elasticity" in set(fixedlink.load(tmp_path / "out").tables["parameters"]["key"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"projects.link.barrier_kept": 0.5}, "projects.link.barrier_kept is not supported by elastic trade"),
        ({"dynamics": {}}, "dynamics is not supported by elastic trade"),
        ({"observed.mode_shares.freight.road": 1}, "observed.mode_shares is not supported"),
        ({"economy.elasticty": 1}, "Did you mean 'elasticity'"),
    ],
)
def test_a_new_kind_refuses_by_name_what_it_has_not_taken(elastic, keys, message):
    with pytest.raises(fixedlink.InputError, match=message):
        fixedlink.run(elastic, overrides=keys)


def test_a_new_format_of_matrix_is_written_read_drafted_and_run(tmp_path, monkeypatch):
    def read_matrix(path, name, lookup, log):
        ids, values = json.loads(path.read_text(encoding="utf-8"))
        return ZoneMatrix(path.name, ids, np.array(values))

    def write_matrices(path, matrices, zone_ids):
        path.write_text(json.dumps([zone_ids, matrices["trips"].tolist()]), encoding="utf-8")

    module = SimpleNamespace(read_matrix=read_matrix, write_matrices=write_matrices, __spec__=None)
    monkeypatch.setitem(sys.modules, "fixedlink.formats.odj", module)
    study, matrix = write_study(tmp_path, "none"), tmp_path / "trips.odj"
    known.MATRICES.append(known.Format("odj", (".odj",), "odj"))
    try:
        formats.write_demand(matrix, [[0, 1e5], [2e5, 0]], ["east", "west"])
        keys = {"users.freight.demand.matrix": matrix.name, "users.freight.demand.scale": 1}
        found = fixedlink.run(study, overrides=keys).projects["link"].summary
        files = [tmp_path / "roads.geojson", tmp_path / "zones.geojson", matrix]
        draft = init(tmp_path / "draft", files, fixedlink.Log()).read_text(encoding="utf-8")
    finally:
        known.MATRICES.pop()
    assert found["npv"] == pytest.approx(fixedlink.run(study).projects["link"].summary["npv"])
    assert 'matrix = "../trips.odj"' in draft
