"""The economy's tables, as people lay them out, give the arrays of the plain ones."""

import contextlib
import io
from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fixedlink.errors import InputError, Log
from fixedlink.study.file import read_study
from fixedlink.study.prepare import prepare
from fixedlink.study.reading import read
from tests.study.test_accounts import appraise

STUDY = """
regions = { file = "regions.csv", id = "region" }
skims.file = "km.csv"
projects.road.skims = [{ origin = "North", destination = "12", multiply = 0.5 }]

[economy]
io_table = "io.csv"
activity = "activity.csv"
observed_trade = "trade.csv"
observed_output = "output.csv"
ownership = "owners.csv"
taxes = "tax"
exports = "exports"
imports = "imports"
decay.value = 1.5
"""
IO = """sector,farm,mill,road_haulage,homes,stocks,exports,imports
farm,10,30,0,55,5,10,-10
mill,20,40,10,118,2,30,-20
road_haulage,10,20,5,64,1,0,0
wages,30,60,50,0,0,0,0
profit,25,40,30,0,0,0,0
tax,5,10,5,0,0,0,0
"""
FILES = {
    "study.toml": STUDY,
    "regions.csv": "region\nNorth\n12\nSouth\n",
    "km.csv": "origin,North,12,South\nNorth,5,40,90\n12,41,6,55\nSouth,91,56,7\n",
    "io.csv": IO,
    "activity.csv": "region,farm,mill,road_haulage\nNorth,4,1,2\n12,0,2,3\nSouth,1,5,2\n",
    "trade.csv": "origin,destination,sector,value\n"
    "North,12,farm,3\nNorth,12,mill,4\nSouth,12,farm,0\nSouth,12,mill,9\n",
    "output.csv": "region,farm,mill\nNorth,80,25\nSouth,20,125\n",
    "owners.csv": "region,factor,owner,share\nNorth,profit,North,0.75\nNorth,profit,12,0.25\n",
}
SECTORS = ["farm", "mill", "road_haulage"]


def prepared(folder, files=None, log=None, **keys):
    for name, text in (FILES | (files or {})).items():
        (folder / name).write_text(text, encoding="utf-8", newline="")
    inputs = read(folder / "study.toml", {f"economy.{key}": value for key, value in keys.items()})
    log = log or Log()
    log.notes += inputs.notes
    return prepare(inputs, log)


def arrays(model):
    """Every figure that was read, with sectors and factors in alphabetical order."""
    data = model.model.data
    goods, factors = (np.argsort(np.char.lower(own)) for own in (data.labels.sectors, data.labels.factors))
    intermediate, paid, *rest = astuple(data.accounts)
    parts = [intermediate[goods][:, goods], paid[factors][:, goods], *(own[goods] for own in rest)]
    parts += [
        data.activity[:, goods],
        data.observed.value[goods],
        data.estimation.observed_output.value[:, goods],
    ]
    parts += [data.agents.ownership.toarray().reshape(3, 3, -1)[..., factors]]
    parts += [
        model.transport.base_year.logsum,
        model.model.supply_of("road", model.model.inputs.study.projects["road"], Log()).logsum,
    ]
    return np.concatenate([np.ravel(part) for part in parts])


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return arrays(prepared(tmp_path_factory.mktemp("plain")))


def frame(name):
    return pd.read_csv(io.StringIO(FILES[name]), index_col=0, dtype={"region": str, "origin": str})


def long(name, *columns):
    return frame(name).stack().rename_axis(columns[:2]).rename(columns[2]).to_csv()


def with_totals(names, order=slice(None)):
    table = frame("io.csv")
    inputs, added, output, sales, final, supply = names
    table.insert(3, sales, table[SECTORS].sum(axis=1))
    table[final] = table[["homes", "stocks", "exports"]].sum(axis=1)
    table[supply] = table[sales] + table[final] + table["imports"]
    table.loc[inputs], table.loc[added] = table.iloc[:3].sum(), table.iloc[3:6].sum()
    table.loc[output] = table.loc[inputs] + table.loc[added]
    return table.iloc[order, order].to_csv()


def imports_as_a_row():
    table = frame("io.csv").drop(columns="imports")
    table.loc["Imports"] = [10, 20, 0, 0, 0, 0]
    return table.to_csv()


def coded(codes_first):
    table = frame("io.csv").reset_index()
    table.insert(0 if codes_first else 1, "code", ["01", "02", "03", "", "", "9"])
    return table.to_csv(index=False)


NAMED = ["Subtotal", "Total value added", "Output", "Intermediate total", "Total final demand", "Total"]
UNNAMED = ["P2", "B1G", "P1", "P2", "TFU", "P1"]
SAME = {
    "totals by name": ("io.csv", with_totals(NAMED)),
    "totals by figures": ("io.csv", with_totals(["Inputs", "Value added", "X", "Sales", "F", "Y"])),
    "totals that head a row and a column": ("io.csv", with_totals(UNNAMED)),
    "totals first": ("io.csv", with_totals(["Inputs", "VA", "X", "Sales", "F", "Y"], slice(None, None, -1))),
    "a heading": ("io.csv", IO.replace("wages", "Primary inputs\nwages")),
    "remarks": (
        "owners.csv",
        FILES["owners.csv"].replace("share", "share,remark").replace("5\n", "5,a guess\n"),
    ),
    "dashes": ("io.csv", IO.replace(",0", ",–")),
    "blanks": ("io.csv", IO.replace(",0", ",")),
    "title and footnote": ("io.csv", f"Table 1\n\n{IO}\nSource: the statistical office\n"),
    "semicolons and commas": ("io.csv", IO.replace(",", ";").replace(";10;", ";10,0;")),
    "spellings": (
        "io.csv",
        IO.replace("farm,mill,road_haulage", "FARM, Mill ,Road Haulage").replace("tax", "Tax"),
    ),
    "long": ("io.csv", long("io.csv", "Row", "Column", "million")),
    "names last": ("io.csv", frame("io.csv").reset_index().iloc[::-1, ::-1].to_csv(index=False)),
    "codes and names": ("io.csv", coded(True)),
    "names and codes": ("io.csv", coded(False)),
    "positive imports": ("io.csv", IO.replace("-", "")),
    "a row of imports": ("io.csv", imports_as_a_row()),
    "long activity": ("activity.csv", long("activity.csv", "Region", "Sector", "jobs") + "North,Total,7\n"),
    "activity": (
        "activity.csv",
        "no,name,Mill,Farm,Road "
        "haulage,Total\n3,SOUTH,5,1,2,8\n2,12.0,2,-,3,5\n1,north,1,4,2,7\nTotal,,8,5,7,20\n",
    ),
    "trade by sector": (
        "trade.csv",
        "From,To,Mill,Farm,Total\nnorth,12.0,4,3,7\nSouth,12,9,-,9\nSouth,Total,9,0,9\n",
    ),
    "trade by destination": (
        "trade.csv",
        "sector,origin,12,north\nfarm,North,3,\nmill,North,4,\nfarm,South,0,\nmill,South,9,\n",
    ),
    "long output": ("output.csv", long("output.csv", "region", "sector", "value").upper()),
    "owners": ("owners.csv", "Share;Owner;Factor;Region\n0,25;12.0;Profit;NORTH\n0,75;north;profit;North\n"),
    "long skims": ("km.csv", long("km.csv", "From", "To", "km").upper()),
    "skims with codes": (
        "km.csv",
        "code,name,south,12.0,NORTH\n3,South,7,56,91\n1,North,90,40,5\n2,12,55,6,41\n",
    ),
    "mentions": ("study.toml", STUDY.replace('"North"', '"NORTH"').replace('"exports"', '"Exports"')),
}


@pytest.mark.parametrize("case", SAME)
def test_a_table_as_people_lay_it_out(tmp_path, plain, case):
    assert_allclose(arrays(prepared(tmp_path, dict([SAME[case]]))), plain)


def test_every_table_may_be_a_sheet_of_one_workbook(tmp_path, plain):
    study = STUDY
    with pd.ExcelWriter(tmp_path / "all.xlsx") as book:
        for name in ("km.csv", "io.csv", "activity.csv", "trade.csv", "output.csv", "owners.csv"):
            pd.read_csv(io.StringIO(FILES[name])).to_excel(book, sheet_name=name, index=False, startrow=2)
            study = study.replace(f'"{name}"', f'{{ file = "all.xlsx", sheet = "{name}" }}')
    assert_allclose(arrays(prepared(tmp_path, {"study.toml": study})), plain)


def test_what_is_passed_over_is_reported(tmp_path):
    log = Log()
    prepared(tmp_path, {"io.csv": "Table 1\n" + with_totals(["P2", "Value added", *NAMED[2:]])}, log)
    repairs = " ".join(note.text for note in log.notes if note.kind == "repair")
    assert all(words in repairs for words in ("1 title row", "'Value added'", "'Output'", "'Total'"))


def test_balancing_does_not_hide_a_subtotal_that_is_wrong(tmp_path):
    log = Log()
    prepared(tmp_path, {"io.csv": IO + "Value added,60,115,80,,,,\n"}, log, balance=True)
    assert any(note.kind == "warning" and "'Value added'" in note.text for note in log.notes)


def test_a_sum_by_chance_and_a_total_that_the_study_lists_stay(tmp_path):
    table = (
        IO.replace("30,60,50", "30,55,45")
        .replace("25,40,30", "25,45,35")
        .replace("tax,5,10,5", "tax,5,10,10")
    )
    table = table.replace(",64,", ",69,").replace("exports", "Total exports")
    data = prepared(tmp_path, {"io.csv": table}, exports="total exports").model.data
    assert data.accounts.factors.tolist() == [[30, 55, 45], [25, 45, 35]]
    assert data.accounts.exports.tolist() == [10, 30, 0]


def test_the_study_may_spell_sectors_factors_and_regions_its_own_way(tmp_path):
    data = prepared(
        tmp_path,
        elasticities={"origins": {"Road Haulage": 7}},
        local_sectors=["MILL"],
        monopolistic=["Farm"],
        unemployment={"Wages": {"12.0": 0.1}},
        firms={"elasticity": 0, "inputs": ["Farm", {"elasticity": 2, "inputs": ["WAGES", "Profit"]}]},
    ).model.data
    assert data.substitution.origins.tolist() == [4, 4, 7] and data.estimation.local_sectors == (1,)
    assert data.agents.varieties.tolist() == [4, np.inf, np.inf]
    assert data.agents.unemployment[:, 0].tolist() == [0, 0.1, 0]
    assert data.substitution.firms.nests[0].inputs == (3, 4)


@pytest.mark.parametrize(
    "mapping", [{"goods": ["Farm", "mill"]}, "map.csv", {"file": "map.csv", "decimal": "."}]
)
def test_sectors_are_merged_in_every_table(tmp_path, mapping):
    files = {"map.csv": "detailed,model\nFARM,goods\nmill,Goods\n"}
    data = prepared(tmp_path, files, aggregate=mapping).model.data
    assert data.labels.sectors == ("goods", "road_haulage")
    assert data.accounts.intermediate.tolist() == [[100, 10], [30, 5]]
    assert data.accounts.imports.tolist() == [30, 0]
    assert_allclose(data.activity[:, 0], np.array([4, 0, 1]) * 100 / 5 + np.array([1, 2, 5]) * 200 / 8)
    assert_allclose(data.observed.value[0, :, 1], [7, np.nan, 9])
    assert_allclose(data.estimation.observed_output.value[:, 0], [105, np.nan, 145])


def test_a_table_may_be_merged_already_and_a_sum_with_an_unknown_part_is_unknown(tmp_path):
    files = {"activity.csv": "region,goods,road_haulage\nNorth,4,2\n12,1,3\nSouth,6,2\n"}
    log = Log()
    files["output.csv"] = "region,farm,mill\nNorth,80,\nSouth,20,125\n"
    data = prepared(tmp_path, files, log, aggregate={"goods": ["farm", "mill"]}).model.data
    assert data.activity[:, 0].tolist() == [4, 1, 6]
    assert_allclose(data.estimation.observed_output.value[:, 0], [np.nan, np.nan, 145])
    assert any(note.kind == "warning" and "1 values of goods" in note.text for note in log.notes)


def test_an_interregional_table_may_be_respelt_long_totalled_or_merged(tmp_path):
    regions = ["North", "12", "South"]
    rows = [(region, good) for region in regions for good in ("a", "b")]
    flows = np.random.default_rng(0).integers(1, 9, (6, 6))
    table = pd.DataFrame(
        flows, pd.MultiIndex.from_tuples(rows, names=["origin", "item"]), [":".join(row) for row in rows]
    )
    for place, region in enumerate(regions):
        table[f"{region}:final_demand"] = 20 + place
    table.loc[("", "wages"), :] = [*(table.sum(axis=1).to_numpy() - flows.sum(axis=0)), 0, 0, 0]
    study = STUDY.split("io_table")[0] + 'interregional_table = "mrio.csv"\ndecay.value = 1'

    def trade(text, **keys):
        return prepared(
            tmp_path, {"study.toml": study, "mrio.csv": text}, **keys
        ).model.data.estimation.table.trade

    expected = trade(table.to_csv())
    assert expected[1, 0, 2] == flows[1, 4:].sum() + 22
    odd = table.assign(**{"North:Total": table.iloc[:, :2].sum(axis=1), "Total": table.sum(axis=1)})
    odd.loc[("North", "Total"), :] = odd.iloc[:2].sum()
    assert_allclose(
        trade(odd.rename(columns=lambda name: name.upper().replace(":", ": ")).to_csv()), expected
    )
    cells = table.melt(ignore_index=False, var_name="column")
    cells[["destination", "buyer"]] = cells.pop("column").str.split(":", expand=True)
    assert_allclose(trade(cells.to_csv()), expected)
    assert_allclose(trade(table.to_csv(), aggregate={"all": ["A", "b"]})[0], expected.sum(axis=0))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (
            IO.replace("sector,", "sector,mine,")
            .replace("farm,10", "mine,-\nfarm,,10")
            .replace("\nmill,", "\nmill,,")
            .replace("\nroad_haulage,", "\nroad_haulage,,")
            .replace("wages,", "wages,,")
            .replace("profit,", "profit,,")
            .replace("tax,", "tax,,"),
            "mine has no output",
        ),
        (
            IO.replace("profit,25", "profit,-45").replace("farm,10,30,0,55", "farm,80,30,0,-15"),
            "counted as subsidies",
        ),
    ],
    ids=["no output", "negative value added"],
)
def test_odd_sectors_leave_a_model_that_solves(tmp_path, table, words):
    log, study = Log(), "\n".join(line for line in STUDY.split("\n") if not line.startswith("observed"))
    files = {"study.toml": study, "io.csv": table, "activity.csv": "region,people\nNorth,4\n12,3\nSouth,5\n"}
    _, before, after = appraise(prepared(tmp_path, files, log).model.data)
    assert any(words in note.text for note in log.notes)
    assert_allclose(before.price, 1, rtol=1e-10)
    assert abs(after.walras_residual) < 1e-10


@pytest.mark.parametrize(
    ("files", "keys", "words"),
    [
        ({"io.csv": IO.replace("118", "130")}, {}, "mill: the table does not balance"),
        ({"io.csv": IO + "Value added,60,111,80,,,,\n"}, {}, "does not balance"),
        ({"io.csv": IO.replace("profit", "Road Haulage")}, {}, "have the same name"),
        ({"io.csv": IO + "Imports,10,20,0,4,0,0,0\n"}, {}, "what each buyer imports"),
        ({"io.csv": long("io.csv", "row", "column", "value") + "FARM,mill,1\n"}, {}, "row 44.*same row"),
        ({"activity.csv": FILES["activity.csv"] + "12.0,1,1,1\n"}, {}, "row 5.*same id"),
        ({"activity.csv": FILES["activity.csv"].replace("12", "012")}, {}, "Leading zeros count"),
        ({"activity.csv": FILES["activity.csv"].replace(",0,", ",,")}, {}, "row 3: farm is empty"),
        (
            {"activity.csv": "region,men,total\nNorth,1,3\n12,2,3\nSouth,2,5\n"},
            {},
            "no column is named for a sector",
        ),
        (
            {"activity.csv": "region\tjobs\nNorth\t1.250\n12\t980\nSouth\t2.100\n"},
            {},
            "may be decimals or not",
        ),
        ({"km.csv": FILES["km.csv"].replace("55", "-")}, {}, "no value from 12 to South"),
        ({}, {"decay": {"value": {"farm": 1, "Farm": 2}}}, "names 'farm' twice"),
        ({}, {"aggregate": {"goods": ["farm", "mil"]}}, "no sector 'mil'"),
        ({}, {"aggregate": {"a": "farm", "b": ["Farm", "mill"]}}, "'farm' more than once"),
        ({}, {"aggregate": {"mill": "farm"}}, "'mill' is also a sector"),
        ({}, {"aggregate": {"wages": "farm"}}, "'wages' is also a row"),
        ({}, {"aggregate": {"file": "map.csv", "shet": "a"}}, "unknown key 'shet'"),
        (
            {"output.csv": "region,farm,goods\nNorth,1,2\n"},
            {"aggregate": {"goods": ["farm", "mill"]}},
            "counted twice",
        ),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, files, keys, words):
    with pytest.raises(InputError, match=words):
        prepared(tmp_path, files, **keys)


PATCHES = st.binary(max_size=2) | st.sampled_from(
    [own.encode() for own in [*'\n,.="[]{}-0', "nan", "1e999", "true", "total", "[[", "file"]]
)
DAMAGE = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), PATCHES), min_size=1, max_size=3)


def damaged(text, damage):
    data = text.encode()
    for where, length, patch in damage:
        start = int(where * len(data))
        data = data[:start] + patch + data[start + length :]
    return data


@settings(max_examples=300, derandomize=True, deadline=None)
@given(DAMAGE)
def test_a_damaged_study_file_gives_only_our_own_error(tmp_path_factory, damage):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(damaged(STUDY, damage))
    with contextlib.suppress(InputError):
        assert read_study(path).projects


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.sampled_from([name for name in FILES if name != "regions.csv"]), DAMAGE)
def test_a_study_with_a_damaged_file_gives_only_our_own_error(tmp_path_factory, name, damage):
    with contextlib.suppress(InputError):
        text = damaged(FILES[name], damage).decode(errors="replace")
        data = prepared(tmp_path_factory.mktemp("damaged"), {name: text}).model.data
        assert np.isfinite(data.accounts.output).all()
