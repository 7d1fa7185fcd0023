"""Concordances on observed flows and the interregional table, and the file keys on GraphML."""

import shutil

import networkx as nx
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fixedlink
from fixedlink.errors import Log
from fixedlink.supply.observed.flows import observed_flows
from tests.faults.test_table_files import FILES as CASES
from tests.study.test_file_keys import read

TRIPS = "origin,destination,trips\nA,C,100\n"


@pytest.fixture
def folder(tmp_path):
    folder = shutil.copytree(CASES / "row_missing", tmp_path / "case")
    (folder / "trips.csv").write_text(TRIPS, encoding="utf-8")
    return folder


def test_observed_flows_are_summed_and_shared_out(folder):
    text = "origin,destination,trips\na1,B,10\na2,B,20\nC,x,40\nTotal,,70\n"
    (folder / "flows.csv").write_text(text, encoding="utf-8")
    (folder / "ids.csv").write_text("old,new,share\na1,A,1\na2,A,1\nx,A,0.25\nx,B,0.75\n", encoding="utf-8")
    keys = {"observed.flows.private": {"file": "flows.csv", "concordance": "ids.csv"}}
    inputs, log = fixedlink.read(folder / "study.toml", keys), Log()
    flows = observed_flows(
        inputs.study, inputs.tables, inputs.geography.region_ids, pd.DataFrame({"zone": list("ABC")}), log
    )["private"]
    found = dict(zip(flows.labels.origin + flows.labels.destination, flows.value, strict=True))
    assert found == {"AB": 30, "CA": 10, "CB": 30} and not log.notes


@pytest.mark.parametrize("long", [False, True])
def test_an_interregional_table_by_county_is_summed_by_region(tmp_path, long):
    """Each of three places makes 40, and buys 20 of its own and 10 from each of the others."""
    places = ["n1", "n2", "South"]
    rows = [(a, "farm", b, "final_demand", 20 if a == b else 10) for a in places for b in places]
    rows += [("", "wages", b, "farm", 40) for b in places]
    cells = pd.DataFrame(rows, columns=["origin", "item", "destination", "buyer", "value"])
    if not long:
        cells = cells.assign(head=cells.destination + ":" + cells.buyer)
        cells = cells.pivot_table("value", ["origin", "item"], "head").reset_index()
    files = {
        "study.toml": 'regions = { file = "regions.csv", id = "region" }\nskims.file = "km.csv"\n'
        'projects.p.skims = [{ origin = "North", destination = "South", multiply = 0.5 }]\n'
        "economy.decay.value = 1.5\n",
        "regions.csv": "region\nNorth\nSouth\n",
        "km.csv": "origin,North,South\nNorth,5,90\nSouth,90,5\n",
        "table.csv": cells.to_csv(index=False),
        "counties.csv": "county,region\nn1,North\nn2,North\n",
    }
    keys = {"economy.interregional_table": {"file": "table.csv", "concordance": "counties.csv"}}
    keys["economy.export_interregional_table"] = True
    found = fixedlink.run(read(tmp_path, files, keys)).tables["interregional_table"].set_index("origin")
    bought = found.loc[["North", "South"], ["North:final_demand", "South:final_demand"]]
    assert_allclose(bought, [[60, 20], [20, 20]])


def test_the_keys_name_the_attributes_of_a_graphs_edges(folder):
    graph = nx.MultiDiGraph()
    for tail, head, minutes, year in ((1, 2, 12, 2020), (2, 3, 12, 2020), (1, 3, 1, 2040)):
        for ends in ((tail, head), (head, tail)):
            graph.add_edge(*ends, minutes=minutes, length=10, capacity=-1, year=year, link_type=7)
    nx.write_graphml(graph, folder / "net.graphml")
    file = {
        "file": "net.graphml",
        "where": {"year": 2020},
        "columns": {"free_time": "minutes"},
        "missing": [-1],
        "concordance": {"link_type": {"7": "road"}},
    }
    layer = {"file": file, "type": "link_type", "units": {"length": "km", "time": "minutes"}}
    results = fixedlink.run(folder / "study.toml", overrides={"network.layers.road": layer})
    assert results.projects["p"].summary["annual_benefit"] == pytest.approx(100 * 20 * (24 - 12) / 60)
