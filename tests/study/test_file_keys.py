"""A study gives the same with its own tables as with published ones and the keys that adapt them."""

import io
import shutil

import geopandas as gpd
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fixedlink
from fixedlink.errors import InputError
from fixedlink.formats import read_network, write_network
from fixedlink.keys.files import input_files
from tests.faults.test_table_files import FILES as CASES
from tests.study.test_table_layouts import FILES


def read(folder, files=None, keys=None):
    for name, text in (FILES | (files or {})).items():
        (folder / name).write_text(text, encoding="utf-8")
    return fixedlink.read(folder / "study.toml", keys)


def test_the_economys_tables_by_county_are_summed_by_region(tmp_path):
    plain = read(tmp_path).accounts
    files = {
        "activity.csv": "year,geo,farm,mill,road_haulage\n"
        "1,n1,3,:,1\n1,n2,1,1,1\n1,12,0,2,3\n1,South,1,5,2\n2,n1,9,9,9\n",
        "trade.csv": FILES["trade.csv"].replace("North,12,farm,3", "n1,12,farm,1\nn2,12,farm,2"),
        "counties.csv": "county,region\nn1,North\nn2,North\n",
    }
    activity = {"where": {"year": 1}, "columns": {"region": "geo"}, "missing": [":"]}
    keys = {
        "economy.activity": {"file": "activity.csv", "concordance": "counties.csv", **activity},
        "economy.observed_trade": {"file": "trade.csv", "concordance": "counties.csv"},
    }
    inputs = read(tmp_path, files, keys)
    assert_allclose(inputs.accounts.activity, plain.activity)
    pd.testing.assert_frame_equal(inputs.accounts.observed_trade, plain.observed_trade)
    assert "counties.csv" in inputs.digests
    assert tmp_path / "counties.csv" in input_files(inputs.study)


@pytest.mark.parametrize("long", [False, True])
def test_an_input_output_table_takes_a_concordance(tmp_path, long):
    plain = read(tmp_path).accounts.io_table
    cells = pd.read_csv(io.StringIO(FILES["io.csv"]), index_col=0).astype(float)
    cells["mill"] /= 2
    cells.loc["mill"] /= 2
    cells["forge"] = cells["mill"]
    cells.loc["forge"] = cells.loc["mill"]
    pairs = cells.rename_axis(index="row", columns="column").stack().rename("value")
    text = (pairs if long else cells).to_csv()
    files = {"io.csv": text, "codes.csv": "old,new\nforge,mill\n"}
    found = read(tmp_path, files, {"economy.io_table": {"file": "io.csv", "concordance": "codes.csv"}})
    assert_allclose(found.accounts.io_table.loc[plain.index, plain.columns], plain)


def test_an_input_output_table_of_wrong_ids_is_refused_before_it_is_dense(tmp_path):
    text = "row,column,value\n" + "".join(f"x{n},y{n},1\n" for n in range(6000))
    with pytest.raises(InputError, match="row has 6,000 ids"):
        read(tmp_path, {"io.csv": text})


def test_a_gis_layer_takes_the_keys_and_keeps_its_own_columns_key(tmp_path):
    folder = shutil.copytree(CASES / "matrix_o_format", tmp_path / "case")
    (folder / "trips.txt").write_text("from,to,trips\n1,2,100\n2,1,50\n", encoding="utf-8")
    road = gpd.read_file(folder / "roads.gpkg")[["geometry"]].iloc[[0, 0]]
    road.assign(KLASS=[7, 8], V=[-99, 500], YEAR=[2020, 2040]).to_file(folder / "other.gpkg")
    file = {
        "file": "other.gpkg",
        "where": {"year": 2020},
        "columns": {"kind": "KLASS", "kph": "V"},
        "missing": [-99],
        "concordance": {"kind": {"7": "road"}},
    }
    layer = {"file": file, "type": "kind", "columns": {"speed": "kph"}, "units": {"speed": "kph"}}
    results = fixedlink.run(folder / "study.toml", overrides={"network.layers.road": layer})
    benefit = results.projects["p"].summary["annual_benefit"]
    assert benefit == pytest.approx(150 * 10 * 11.1319 * (1 / 60 - 1 / 120), rel=1e-4)


@pytest.mark.parametrize("network", ["net", "net.tntp"])
def test_a_network_of_nodes_and_links_takes_the_keys(tmp_path, network):
    folder = shutil.copytree(CASES / "row_missing", tmp_path / "case")
    shutil.copytree(CASES / "omx_no_lookup" / "net", folder / "net")
    write_network(folder / "net.tntp", read_network(folder / "net"))
    (folder / "trips.csv").write_text("from,to,trips\nA,B,1\n", encoding="utf-8")
    layer = {"file": {"file": network, "where": {"link_id": 1}}, "units": {"length": "km", "time": "minutes"}}
    inputs = fixedlink.read(folder / "study.toml", {"network.layers.road": layer})
    assert set(inputs.geography.layers["road"]["link_id"]) == {1}
