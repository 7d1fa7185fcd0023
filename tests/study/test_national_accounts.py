"""National accounts as the statistical offices lay them out.

The small tables are one made-up economy: outputs of 100, 200 and 100, and a GDP of 267.
"""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fixedlink
from fixedlink.errors import InputError, Log
from fixedlink.models.input_output.accounts import as_read
from fixedlink.models.input_output.terms import Heading
from fixedlink.study.prepare import prepare
from fixedlink.study.reading import read
from tests.study.test_accounts import appraise
from tests.test_cli import command

FILES = {
    "study.toml": """
regions = { file = "regions.csv", id = "region" }
skims.file = "km.csv"
projects.road = { cost = 1e7, skims = [{ origin = "A", destination = "B", multiply = 0.5 }] }
appraisal = { discount_year = 2030, discount_rate = 0.04, operating_years = 40 }
economy = { io_table = "io.csv", activity = "jobs.csv", decay.value = 0.5 }
""",
    "regions.csv": "region\nA\nB\nC\n",
    "km.csv": "origin,A,B,C\nA,5,40,90\nB,41,6,55\nC,91,56,7\n",
    "jobs.csv": "region,jobs\nA,4\nB,3\nC,5\n",
}
PLAIN = """sector,farm,mill,haulage,homes,stocks,exports,imports
farm,10,30,0,55,5,10,-10
mill,20,40,10,118,2,30,-20
haulage,10,20,5,64,1,0,0
wages,30,60,50,0,0,0,0
profit,25,40,30,0,0,0,0
tax,5,10,5,0,0,0,0
"""
OECD = """,D01,D21,D49T53,HFCE,GFCF,INVNT,CONS_NONRES,EXPO,IMPO
TTL_01,10,30,0,50,5,5,1,9,-10
TTL_21,20,40,10,100,18,2,0,30,-20
TTL_49T53,10,20,5,64,0,1,0,0,0
TXS_INT_FNL,5,10,5,10,2,0,0,0,0
TTL_INT_FNL,45,100,20,224,25,8,1,39,-30
VALU,55,100,80,0,0,0,0,0,0
OUTPUT,100,200,100,0,0,0,0,0,0
"""
EUROSTAT_HEAD = """,,Crops,Food,Land transport,Total,Households,Government,Final consumption,Capital,Stocks,\
Gross capital formation,EU,Euro area,Others,Exports,Total use
Code,Product,A01,C10-12,H49,TOTAL,P3_S14,P3_S13,P3,P51G,P52,P5,P6_B0,P6_U2,P6_D0,P6,TU
"""
EUROSTAT_ADDED = """D1,Compensation of employees,30,60,50,140,:,:,:,:,:,:,:,:,:,:,:
D11,Wages and salaries,25,50,40,115
D29X39,Other taxes less subsidies on production,2,4,2,8
P51C,Consumption of fixed capital,5,10,10,25
B2A3N,"Operating surplus and mixed income, net",20,30,20,70
B2A3G,"Operating surplus and mixed income, gross",25,40,30,95
B3G,"Mixed income, gross",9,1,3,13
B1G,"Value added, gross",57,104,82,243
P1,Output,100,200,100,400
"""
PRODUCT_TAXES = "D21X31,Taxes less subsidies on products,3,6,3,12,10,0,10,2,0,2,0,0,0,0,24\n"
EUROSTAT = f"""{EUROSTAT_HEAD}CPA_A01,Crops,10,30,0,40,45,5,50,5,5,10,6,4,4,10,110
CPA_C10-12,Food products,20,40,10,70,90,10,100,18,2,20,20,11,10,30,220
CPA_H49,Land transport services,10,20,5,35,44,20,64,0,1,1,0,0,0,0,100
{PRODUCT_TAXES}{EUROSTAT_ADDED}P7,Imports,10,20,0,30
TS_BP,Supply at basic prices,110,220,100,430
"""
DOMESTIC = f"""{EUROSTAT_HEAD}CPA_A01,Crops,8,27,0,35,40,5,45,5,5,10,6,4,4,10,100
CPA_C10-12,Food products,15,35,10,60,84,10,94,14,2,16,20,11,10,30,200
CPA_H49,Land transport services,10,20,5,35,44,20,64,0,1,1,0,0,0,0,100
IMP,Use of imported products,7,8,0,15,11,0,11,4,0,4,3,0,0,3,33
{PRODUCT_TAXES}{EUROSTAT_ADDED}"""
IMPORTS = f"""{EUROSTAT_HEAD}CPA_A01,Crops,2,3,0,5,5,0,5,0,0,0,0,0,0,0,10
CPA_C10-12,Food products,5,5,0,10,6,0,6,4,0,4,3,0,0,3,23
CPA_H49,Land transport services,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0
"""
ABS = """,USE,0101,1101,4601,,,,,,
,,Sheep,Meat,Road transport,Total Industry Uses,Households ; Final Consumption Expenditure,\
Private ; Gross Fixed Capital Formation,Changes in Inventories,Exports of Goods and Services,Total Supply
FROM INDUSTRY,,,,,T4,Q1,Q3,Q6,Q7,T6
101,Sheep,8,27,0,35,45,5,5,10,100
1101,Meat,15,35,10,60,94,14,2,30,200
4601,Road transport,10,20,5,35,64,0,1,0,100
T1,Total Intermediate Use,33,82,15,130,203,19,8,40,400
P1,Compensation of employees,30,60,50,140,0,0,0,0,140
P2,Gross operating surplus & mixed income,25,40,30,95,0,0,0,0,95
P3,Taxes less subsidies on products,3,6,3,12,10,2,0,0,24
P4,Other taxes less subsidies on production,2,4,2,8,0,0,0,0,8
P5,Complementary imports,0,0,0,0,0,0,0,0,0
P6,Competing imports,7,8,0,15,11,4,0,3,33
,Australian Production,100,200,100,400,224,25,8,43,700
GDP,Gross Domestic Product,,,,,,,,,267
"""
E_STAT = """取引基本表（生産者価格評価）,,,,,,,,,,,,,,,
,,01,11,57,70,71,72,74,76,78,81,84,85,87,97
,,農林漁業,飲食料品,運輸・郵便,内生部門計,家計外消費支出（列）,民間消費支出,国内総固定資本形成,在庫純増,\
国内最終需要計,輸出,（控除）輸入,（控除）関税,（控除）輸入計,国内生産額
01,農林漁業,10,30,0,40,1,49,5,5,60,10,-9,-1,-10,100
11,飲食料品,20,40,10,70,4,96,18,2,120,30,-18,-2,-20,200
57,運輸・郵便,10,20,5,35,1,63,0,1,65,0,0,0,0,100
70,内生部門計,40,90,15,145,6,208,23,8,245,40,-27,-3,-30,400
71,家計外消費支出（行）,1,3,2,6
91,雇用者所得,29,57,48,134
92,営業余剰,20,30,20,70
93,資本減耗引当,5,10,10,25
94,間接税（関税・輸入品商品税を除く。）,7,11,6,24
95,（控除）経常補助金,-2,-1,-1,-4
96,粗付加価値部門計,60,110,85,255
97,国内生産額,100,200,100,400
"""
BEA_USE = """The Use of Commodities by Industries
,Commodities/Industries,111CA,311FT,484,,F010,F02E,F030,F040,F050,
IOCode,Name,Farms,Food,Truck transportation,Total Intermediate,Personal consumption expenditures,\
Private fixed investment in equipment,Change in private inventories,Exports of goods and services,\
Imports of goods and services,Total Commodity Output
111CA,Farms,10,30,...,40,40,5,5,10,-10,90
311FT,Food,20,36,10,66,114,18,2,30,-20,210
484,Truck transportation,10,20,5,35,64,...,1,...,...,100
Other,Noncomparable imports and rest-of-the-world adjustment,...,4,...,4,...,...,...,...,-4,0
,Total Intermediate,40,90,15,...,...,...,...,...,...,...
V001,Compensation of employees,30,60,50,140,...,...,...,...,...,...
V002,"Taxes on production and imports, less subsidies",5,10,5,20,...,...,...,...,...,...
V003,Gross operating surplus,25,40,30,95,...,...,...,...,...,...
,Total Value Added,60,110,85,...,...,...,...,...,...,...
,Total Industry Output,100,200,100,...,...,...,...,...,...,400
Note. Detail may not add to total due to rounding.
"""
BEA_MAKE = """The Make of Commodities by Industries
,Industries/Commodities,111CA,311FT,484,Other,
IOCode,Name,Farms,Food,Truck transportation,Noncomparable imports,Total Industry Output
111CA,Farms,90,10,...,...,100
311FT,Food,...,200,...,...,200
484,Truck transportation,...,...,100,...,100
,Total Commodity Output,90,210,100,0,400
"""
FLOWS = [[10, 30, 0], [20, 40, 10], [10, 20, 5]]


def study(folder, table, files=None):
    for name, text in (FILES | {"io.csv": table} | (files or {})).items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "study.toml"


def load(folder, table, files=None, **keys):
    """Return the economy's data, what was made of the table, and the log."""
    inputs = read(study(folder, table, files), {f"economy.{key}": value for key, value in keys.items()})
    log = Log(notes=list(inputs.notes))
    return prepare(inputs, log).model.data, as_read(inputs.accounts)[0], log


def roles(table, axis):
    return {own.label: own.role for own in table.roles if own.axis == axis}


def assert_solves(data):
    _, before, after = appraise(data)
    assert_allclose(before.price, 1, rtol=1e-9)
    assert abs(after.walras_residual) < 1e-9


def as_long(text):
    cells = pd.DataFrame([line.split(",") for line in text.splitlines()]).set_index(0)
    cells = cells.iloc[1:].set_axis(cells.iloc[0], axis=1).stack().rename_axis(["ROW", "COL"])
    return cells.rename("OBS_VALUE").sort_index().to_csv()


@pytest.mark.parametrize(
    ("table", "gdp"),
    [(OECD, 267), (as_long(OECD), 267), (EUROSTAT, 267), (E_STAT, 255 - 6 + 3), (PLAIN, 255)],
    ids=["OECD", "long", "Eurostat", "e-Stat", "plain"],
)
def test_a_table_of_total_flows_needs_no_keys(tmp_path, table, gdp):
    data, found, log = load(tmp_path, table)
    accounts = data.accounts
    assert accounts.intermediate.tolist() == FLOWS and accounts.output.tolist() == [100, 200, 100]
    assert accounts.exports.tolist() == [10, 30, 0] and accounts.imports.tolist() == [10, 20, 0]
    assert accounts.taxes.tolist() == [5, 10, 5] and accounts.factors.sum(axis=0).tolist() == [55, 100, 80]
    assert accounts.fixed_demand.tolist() == ([0, 0, 0] if table is PLAIN else [5, 2, 1])
    assert found.gdp == gdp and not [note for note in log.notes if note.kind == "warning"]


def test_a_subtotal_or_its_parts_count_but_never_both(tmp_path):
    data, table, _ = load(tmp_path, EUROSTAT)
    rows, columns = roles(table, "row"), roles(table, "column")
    assert data.labels.sectors == ("A01", "C10-12", "H49") and data.labels.factors == ("labour", "capital")
    assert [rows[own] for own in ("D1", "D11", "P51C", "B2A3G", "B3G", "B1G")] == [
        *("factor labour", "part of another", "factor capital", "total", "part of another", "total")
    ]
    assert [columns[own] for own in ("P3_S14", "P3", "P6_U2", "P6")] == [
        *("households", "total", "part of another", "exports")
    ]


def test_a_subtotal_of_sectors_is_passed_over(tmp_path):
    rows = [line.split(",") for line in OECD.splitlines()]
    rows = [[*row[:3], str(int(row[1]) + int(row[2])) if row[0] else "D01T21", *row[3:]] for row in rows]
    rows.insert(
        3, ["TTL_01T21", *(str(int(a) + int(b)) for a, b in zip(rows[1][1:], rows[2][1:], strict=True))]
    )
    assert load(tmp_path, "\n".join(map(",".join, rows)))[0].accounts.intermediate.tolist() == FLOWS


def test_the_study_overrules_a_known_code(tmp_path):
    factors = {"work": "Compensation of employees", "plant": "B2A3G"}
    data = load(tmp_path, EUROSTAT, factors=factors, fixed_demand=["p5", "P3_S13"])[0]
    assert data.labels.factors == ("work", "plant")
    assert data.accounts.factors.tolist() == [[30, 60, 50], [25, 40, 30]]
    assert data.accounts.fixed_demand.tolist() == [15, 30, 21]


@pytest.mark.parametrize("table", [ABS, DOMESTIC], ids=["ABS", "Eurostat"])
def test_imports_by_buyer_are_a_good_that_nobody_makes(tmp_path, table):
    data, found, _ = load(tmp_path, table)
    assert data.accounts.output.tolist() == [100, 200, 100, 0] and found.gdp == 267
    assert data.accounts.intermediate[3].tolist() == [7, 8, 0, 0]
    assert data.accounts.imports.tolist() == [0, 0, 0, 30]  # without 3 of re-exports
    assert_solves(data)


def test_imports_by_buyer_need_no_activity(tmp_path):
    jobs = "region,0101,1101,4601\nA,1,2,3\nB,3,2,1\nC,1,1,1\n"
    assert load(tmp_path, ABS, {"jobs.csv": jobs})[0].activity[0].tolist() == [1, 2, 3, 0]


def test_a_stated_output_shows_that_a_row_of_imports_is_by_buyer(tmp_path):
    table = "s,a,b,households,exports\na,10,20,60,10\nb,30,10,40,20\nimports,10,20,0,0\nwages,50,50,0,0\n"
    assert load(tmp_path, table)[0].accounts.output.tolist() == [90, 80]
    assert load(tmp_path, table + "Output,100,100,,\n")[0].accounts.output.tolist() == [100, 100, 0]


def test_domestic_and_import_tables_add_up_to_total_flows(tmp_path):
    accounts = load(tmp_path, DOMESTIC, {"m.csv": IMPORTS}, import_table="m.csv")[0].accounts
    assert accounts.intermediate.tolist() == FLOWS
    assert accounts.imports.tolist() == [10, 20, 0] and accounts.exports.tolist() == [10, 30, 0]
    with pytest.raises(InputError, match="the imports of C10-12 sum to 53"):
        load(tmp_path, DOMESTIC, {"m.csv": IMPORTS.replace("5,5,0,10", "5,50,0,55")}, import_table="m.csv")


def test_the_oecds_imported_rows_are_added_to_the_domestic(tmp_path):
    table = OECD.replace("TTL_01,10,30,0,50,5,5,1,9,-10", "DOM_01,8,27,0,45,5,5,1,9,0").replace("-20", "0")
    table = table.replace("TTL_21,20,40,10,100", "DOM_21,15,35,10,90").replace("TTL_49", "DOM_49")
    table = table.replace("TXS", "IMP_01,2,3,0,5,0,0,0,0,0\nIMP_21,5,5,0,10,0,0,0,0,0\nTXS")
    accounts = load(tmp_path, table)[0].accounts
    assert accounts.intermediate.tolist() == FLOWS and accounts.imports.tolist() == [10, 20, 0]


def test_supply_and_use_by_either_transformation(tmp_path):
    files, keys = {"make.csv": BEA_MAKE}, {"supply_table": "make.csv"}
    data, table, log = load(tmp_path, BEA_USE, files, transformation="industry_technology", **keys)
    # A tenth of what farms make is food, which takes a tenth of their inputs with it.
    assert_allclose(data.accounts.output, [90, 210, 100, 0])
    assert_allclose(data.accounts.intermediate[:, :2], [[9, 31], [18, 38], [9, 21], [0, 4]])
    assert table.gdp == pytest.approx(255) and any("marked as missing" in note.text for note in log.notes)
    assert_solves(data)
    data = load(tmp_path, BEA_USE, files, transformation="fixed_product_sales", **keys)[0]
    # Farms make 1/21 of food, and so have that share of each sale of it.
    assert_allclose(data.accounts.output, [100, 200, 100, 0])
    assert_allclose(data.accounts.intermediate[0, :3], np.array([10, 30, 0]) + np.array([20, 36, 10]) / 21)


def test_purchasers_prices_lose_their_margins_and_taxes(tmp_path):
    use = "Use table\n,A,G,P3_S14,P6\nCPA_A,26,13,91,0\nCPA_G,0,0,0,0\nD1,74,7,,\nP1,100,20,,\n"
    supply = ",A,G,P7,P118,D21X31\nCPA_A,100,0,0,20,10\nCPA_G,0,20,0,-20,0\n"
    keys = {"supply_table": "s.csv", "transformation": "industry_technology"}
    data, table, log = load(tmp_path, use, {"s.csv": supply}, **keys)
    assert_allclose(data.accounts.intermediate, [[20, 10], [4, 2]])
    assert_allclose([*data.accounts.taxes, table.gdp], [2, 1, 91])
    assert any(note.kind == "warning" and "purchasers' prices" in note.text for note in log.notes)


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        (BEA_USE, {}, "Fetch the make or supply table"),
        (BEA_USE, {"supply_table": "make.csv"}, "Set economy.transformation"),
        (IMPORTS, {}, "Fetch the symmetric input-output table"),
        (OECD.replace("20,40,10,100", "20,40,10,150"), {}, "does not balance for D21"),
        (OECD.replace("20,40,10,100", "20,n/a,10,100"), {}, "row 3: D21 is 'n/a'"),
        (OECD.replace("GFCF", "XYZ"), {}, "'XYZ' have no row"),
        (OECD, {"factors": {"labour": "D1"}}, "has no row 'D1'"),
        (PLAIN.replace("exports", "net exports"), {}, "'net exports' looks like trade"),
        (PLAIN.replace("stocks", "Import duty"), {}, "'Import duty' looks like trade"),
        (PLAIN.replace("profit", "Rest of the world"), {}, "not taken for a factor"),
    ],
    ids=range(10),
)
def test_what_is_lacking_gets_one_message(tmp_path, table, keys, words):
    with pytest.raises(InputError, match=words) as error:
        load(tmp_path, table, {"make.csv": BEA_MAKE}, **keys)
    assert len(error.value.faults) == 1


@pytest.mark.parametrize("names", [("Net taxes", "Exports fob", "Imports_cif"), ("D21X31", "P6", "P7")])
def test_trade_and_tax_are_no_factor_or_households(tmp_path, names):
    table = PLAIN.replace("tax", names[0]).replace("exports", names[1]).replace("imports", names[2])
    data = load(tmp_path, table)[0]
    assert data.labels.factors == ("wages", "profit") and data.accounts.consumption.tolist() == [60, 120, 65]


def test_profit_before_tax_is_no_tax(tmp_path):
    assert load(tmp_path, PLAIN.replace("profit", "profit before tax"))[0].accounts.taxes.sum() == 20


def test_a_study_may_still_call_a_tax_a_factor(tmp_path):
    data = load(tmp_path, PLAIN, factors={"labour": "wages", "rest": ["profit", "tax"]})[0]
    assert data.accounts.factors[1].tolist() == [30, 50, 35] and not data.accounts.taxes.any()


def test_the_keys_of_any_table_hold_for_a_published_one(tmp_path):
    marked = {"file": "io.csv", "missing": ["x"]}
    assert load(tmp_path, EUROSTAT.replace("10,30,0,", "10,30,x,"), io_table=marked)[1].gdp == 267
    head, *rows = as_long(OECD).splitlines()
    years = "\n".join([f"{head},year", *(f"{row},{year}" for year in (2019, 2020) for row in rows)])
    assert load(tmp_path, years, io_table={"file": "io.csv", "where": {"year": 2020}})[1].gdp == 267


def test_exports_beyond_output_are_netted(tmp_path):
    accounts = load(tmp_path, OECD.replace("1,9,-10", "1,109,-110"))[0].accounts
    assert accounts.exports[0] == 100 == accounts.imports[0]


@pytest.mark.slow
def test_check_prints_and_stores_the_roles_and_gdp(tmp_path):
    done = command("check", study(tmp_path, ABS), "-o", tmp_path / "check")
    printed = " ".join(done.stdout.split())
    assert all(words in printed for words in ("factor labour: P1", "exports: Q7", "GDP comes to 267"))
    (stored,) = json.loads((tmp_path / "check" / "summary.json").read_text(encoding="utf-8"))["accounts"]
    assert stored["gdp"] == stored["stated_gdp"] == 267 and len(stored["roles"]) == 12 + 9
    assert {"axis": "column", "label": "T6", "name": "Total Supply", "role": "total"} in stored["roles"]


def test_a_gdp_that_is_not_the_tables_own_is_a_warning(tmp_path):
    log = load(tmp_path, ABS.replace("267", "300"))[2]
    assert any(note.kind == "warning" and "GDP as 300" in note.text for note in log.notes)


@pytest.mark.parametrize(
    ("cell", "warns", "verdict"), [(122, 0, "do_not_build"), (140, 1, "do_not_build"), (230, 1, "withheld")]
)
def test_balancing_warns_and_then_withholds_the_verdict(tmp_path, cell, warns, verdict):
    path = study(tmp_path, PLAIN.replace("118", str(cell)))
    results = fixedlink.run(path, overrides={"economy.balance": True, "economy.unit": 1e5})
    told = [note for note in results.notes if note.kind == "warning" and "balancing" in note.text]
    assert len(told) == warns and results.projects["road"].summary["verdict"] == verdict


@pytest.mark.parametrize("size", [1e-3, 1e-6, 1e-7, 1e-15])
@pytest.mark.parametrize("buyer", ["homes", "mill", "itself"])
def test_a_sector_with_next_to_no_output_solves(tmp_path, size, buyer):
    table = pd.DataFrame([line.split(",") for line in PLAIN.splitlines()]).set_index(0)
    table = table.iloc[1:].set_axis(table.iloc[0], axis=1).astype(float)
    table.loc["tiny"], table["tiny"] = 0.0, 0.0
    if buyer == "itself":  # all of its output goes round within it
        table.loc["tiny", "tiny"], size = size, 0.0
    table.loc["wages", "tiny"] = table.loc["tiny", "mill" if buyer == "mill" else "homes"] = size
    table.loc["profit", "mill"] -= size * (buyer == "mill")
    data = load(tmp_path, table.to_csv())[0]
    assert_allclose(data.accounts.output[:3], [100, 200, 100], rtol=1e-12)
    assert_solves(data)


CROATIA = {"file": "Croatia_2010.xlsx"}
BLUE_BOOK = {"file": "bb21a10summarytables.xlsx", "sheet": "2019"}


def published(folder, shared, file, **keys):
    file = file | {"file": str(shared / "published" / file["file"])}
    return load(folder, "", io_table=file, **{key: file if own is None else own for key, own in keys.items()})


# Output is the table's own total. So is GDP: the ABS's cell, or else value added and taxes on products.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "keys", "output", "gdp"),
    [
        ({"file": "520905500105.xls", "sheet": "Table 5"}, {}, 3_441_809, 1_849_880),
        (CROATIA, {"import_table": None}, 557_837_123, 280_464_900 + 47_575_650),
        (BLUE_BOOK, {"transformation": "industry_technology"}, 3_842_886, 2_017_344 + 237_939),
    ],
    ids=["ABS", "Eurostat", "ONS"],
)
def test_published_tables_solve_with_their_own_output(tmp_path, shared, file, keys, output, gdp):
    data, table, _ = published(tmp_path, shared, file, **keys)
    assert_allclose([data.accounts.output.sum(), table.gdp], [output, gdp], rtol=1e-6)
    assert_solves(data)


@pytest.mark.slow
def test_the_oecds_table_solves_with_its_own_output(tmp_path, shared):
    cells = pd.read_csv(shared / "published" / "BEL2020ttl.csv", index_col=0)
    data, table, _ = published(tmp_path, shared, {"file": "BEL2020ttl.csv"})
    assert_allclose(data.accounts.output, cells.loc["OUTPUT", :"D97T98"], atol=1e-8)
    assert table.gdp == pytest.approx(cells.loc["TTL_INT_FNL", "HFCE":].sum(), rel=0.005)  # by expenditure
    assert_solves(data)


@pytest.mark.slow
def test_industry_technology_gives_the_offices_own_symmetric_table(tmp_path, shared):
    ours = published(tmp_path, shared, CROATIA, transformation="industry_technology")[0].accounts
    theirs = published(tmp_path, shared, CROATIA)[0].accounts
    assert_allclose(ours.intermediate, theirs.intermediate, rtol=1e-5, atol=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "file", [BLUE_BOOK, {"file": "IOUse_Before_Redefinitions_PRO_1997-2015_Summary.xlsx", "sheet": "2015"}]
)
def test_published_use_tables_say_what_to_fetch(tmp_path, shared, file):
    with pytest.raises(InputError, match="Fetch the") as error:
        published(tmp_path, shared, file)
    assert len(error.value.faults) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("table", "carrier"), [(ABS, "4601"), (EUROSTAT, "H49")], ids=["ABS", "Eurostat"])
def test_init_leaves_the_roles_to_an_offices_codes(tmp_path, table, carrier):
    given = {
        "io.csv": table,
        "towns.csv": "name,lon,lat,population\nA,10,50,4000\nB,10.5,50,3000\n",
        "jobs.csv": "name,jobs\nA,4\nB,3\n",
        "roads.geojson": json.dumps({"type": "LineString", "coordinates": [[10, 50], [10.5, 50]]}),
    }
    for name, text in given.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    done = command("init", tmp_path / "draft", *(tmp_path / name for name in given))
    assert done.returncode == 0, done.stderr
    inputs = read(tmp_path / "draft" / "study.toml")
    assert inputs.study.economy.transport_sector == carrier and as_read(inputs.accounts)[0].gdp == 267
    assert not fixedlink.check(tmp_path / "draft" / "study.toml").faults


BY_BUYER = (
    "s,a,b,homes,exports\na,10,20,60,10\nb,30,10,40,20\nimports,10,20,15,2\nwages,40,40,0,0\nland,10,10,0,0\n"
)


@pytest.mark.parametrize("keys", [{}, {"imports": "imports"}])
@pytest.mark.parametrize(
    ("table", "imports"), [(BY_BUYER, 45), (BY_BUYER.replace("15,2", "0,0") + "Total inputs,100,100,,\n", 30)]
)
def test_a_plain_table_may_have_imports_by_buyer(tmp_path, table, imports, keys):
    data, found, _ = load(tmp_path, table, **keys)
    assert data.accounts.output.tolist() == [100, 100, 0] and data.accounts.imports.tolist() == [
        0,
        0,
        imports,
    ]
    assert data.labels.factors == ("wages", "land") and found.gdp == 100
    assert roles(found, "row")["imports"] == "imports by buyer"


@pytest.mark.parametrize(
    ("table", "keys", "imports"),
    [
        (ABS, {"imports": ["P5", "P6"]}, [0, 0, 0, 30]),
        (DOMESTIC, {"imports": "IMP", "import_table": "m.csv"}, [10, 20, 0]),
        (EUROSTAT, {"exports": ["P6_B0", "P6_D0"]}, [10, 20, 0]),
    ],
    ids=range(3),
)
def test_a_study_may_list_the_trade_that_the_codes_show(tmp_path, table, keys, imports):
    accounts = load(tmp_path, table, {"m.csv": IMPORTS}, **keys)[0].accounts
    assert accounts.imports.tolist() == imports and accounts.exports[:3].tolist() == [10, 30, 0]


def test_one_wrong_cell_does_not_decide_whose_imports_a_row_holds(tmp_path):
    data = load(tmp_path, ABS.replace("30,60,50", "30,90,50"), balance=True)[0]
    assert data.accounts.imports.tolist() == [0, 0, 0, 30]


def test_balancing_leaves_a_plain_table_plain_whatever_its_words(tmp_path):
    table = PLAIN.replace("wages", "value added").replace("profit", "Gross operating surplus")
    table = table.replace("stocks", "Changes in inventories").replace("118", "128")
    data = load(tmp_path, table, balance=True)[0]
    assert data.labels.factors == ("value added", "Gross operating surplus")
    assert_allclose(data.accounts.output, [100, 200, 100])
    assert not data.accounts.fixed_demand.any()


@pytest.mark.parametrize("prefix", ["TTL_", "D"])  # rows and columns differ in their codes, or do not
def test_balancing_an_offices_table_may_withhold_the_verdict(tmp_path, prefix):
    table = OECD.replace("55,100,80", "55,20,80").replace("TTL_INT", "@").replace("TTL_", prefix)
    path = study(tmp_path, table.replace("@", "TTL_INT"))
    results = fixedlink.run(path, overrides={"economy.balance": True, "economy.unit": 1e5})
    assert results.projects["road"].summary["verdict"] == "withheld"


@pytest.mark.parametrize(
    ("row", "column"),
    [
        ("imported labour", "Domestic demand excl. exports"),
        ("labour (imported)", "Consumption incl. VAT"),
        ("Tax-free income", "Government (tax funded)"),
    ],
)
def test_a_passing_mention_of_trade_or_tax_gives_no_role(tmp_path, row, column):
    data = load(tmp_path, PLAIN.replace("wages", row).replace("stocks", column))[0]
    assert data.labels.factors == (row, "profit") and data.accounts.consumption.tolist() == [60, 120, 65]


def test_japans_subsidies_are_subtracted_whatever_their_sign(tmp_path):
    table = E_STAT.replace("-2,-1,-1,-4", "2,1,1,4")
    assert load(tmp_path, table)[0].accounts.taxes.tolist() == [5, 10, 5]


def test_a_sector_whose_costs_all_round_to_nothing_keeps_its_output(tmp_path):
    head, *rows = OECD.splitlines()
    rows = [row + (",0.01" if row.startswith("OUTPUT") else ",0") for row in rows]
    data = load(tmp_path, "\n".join([head + ",D97", "TTL_97,0,0,0,0.01,0,0,0,0,0,0", *rows]))[0]
    assert_allclose(data.accounts.output, [0.01, 100, 200, 100])
    assert_solves(data)


def test_balancing_a_tiny_sector_casts_no_doubt(tmp_path):
    table = "s,a,tiny,homes\na,10,0,90\ntiny,0,0,0.0002\nwages,90,0.0001,0\n"
    log = load(tmp_path, table, balance=True)[2]
    assert [note.kind for note in log.notes if "balanc" in note.text] == ["repair"]


@pytest.mark.parametrize(
    ("transformation", "output"), [("industry_technology", [90, 110]), ("fixed_product_sales", [100, 100])]
)
def test_supply_and_use_in_everyday_words(tmp_path, transformation, output):
    use = "s,farms,mills,households,exports\ngrain,10,20,60,10\nflour,30,10,60,20\n"
    use += "wages,40,60,0,0\nprofit,20,10,0,0\n"
    supply = {"s.csv": "s,farms,mills,imports\ngrain,90,0,10\nflour,10,100,10\n"}
    data, table, _ = load(tmp_path, use, supply, supply_table="s.csv", transformation=transformation)
    assert_allclose([*data.accounts.output, data.accounts.imports.sum(), table.gdp], [*output, 20, 130])


def test_a_column_of_top_earners_is_not_the_code_for_taxes_on_products():
    assert Heading("column", ("Top",)).term is None
    assert Heading("column", ("TOP",)).term == ("product taxes", False)
