"""Japan's 47 regions with 24 sectors, on distances between their centres."""

import pandas as pd
import pytest

import fixedlink

pytestmark = pytest.mark.slow

STUDY = """
regions = {{ file = '{japan}/regions.shp', id = "region", group = "block" }}
skims.coordinates = true
projects.p.skims = [{{ origin = "Gifu", destination = "Toyama", multiply = 0.8, both_ways = true }}]

[economy]
io_table = '{japan}/detailed/io_table.csv'
activity = '{japan}/detailed/value_added.csv'
observed_trade = '{japan}/detailed/observed_trade.csv'
unit = 1e6
factors = {{ labour = ["labour", "business_expenses"], capital = "capital" }}
taxes = ["taxes", "subsidies"]
exports = "exports"
imports = "imports"
fixed_demand = "inventories"
"""


def test_it_keeps_the_tables_output_and_the_two_ends_gain_most(shared, tmp_path):
    japan, study = shared / "japan", tmp_path / "study.toml"
    study.write_text(STUDY.format(japan=japan.as_posix()), encoding="utf-8")
    results = fixedlink.run(study)
    project = results.projects["p"]
    output = project.tables["sectors"].groupby("sector").output_before.sum()
    table = pd.read_csv(japan / "detailed" / "io_table.csv", index_col=0)
    assert (len(project.regions), len(output)) == (47, 24)
    assert output.tolist() == pytest.approx((1e6 * table[output.index].sum()).tolist(), 1e-8)
    assert results.calibration["correlation"] > 0.98
    assert set(project.regions.nlargest(2, "ev_percent").region) == {"Gifu", "Toyama"}
    assert project.summary["ev"] == pytest.approx(project.summary["direct_benefit"], 0.25)
