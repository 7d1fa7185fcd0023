import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fixedlink.economy import calibrate, estimate_trade, solve
from fixedlink.errors import InputError, Log
from fixedlink.exchange import Skims
from fixedlink.models.input_output.accounts import read_accounts
from fixedlink.models.input_output.calibration import calibration_summary
from fixedlink.models.input_output.data import prepare_economy
from fixedlink.models.input_output.tables import economy_tables
from fixedlink.study.file import read_study
from tests.economy.generated import improved, random_skims

REGIONS, GROUPS = ["North", "Mid", "South"], ["Up", "Up", "Down"]
FILES = {
    "study.toml": """
regions = { file = "regions.shp", id = "region", group = "block" }
network.layers.road = { file = "roads.shp", type = "class" }
network.link_types.road = { speed_kph = 50 }
network.hours_per_year = 5000
vehicles.truck = { layers = ["road"] }
users.freight = { value_of_time = 1, modes.road.vehicles = ["truck"] }
projects.bridge = { build = ["bridge"] }

[users.private]
value_of_time = 1
modes.road.vehicles = ["truck"]
demand.matrix = "trips.csv"

[economy]
io_table = "io.csv"
unit = 1000
activity = "activity.csv"
factors = { labour = "wages", capital = ["profit"] }
taxes = ["tax"]
exports = "exports"
imports = "imports"
fixed_demand = ["stocks"]
transport_sector = "haulage"
observed_trade = "trade.csv"
decay.value = { mill = 1.5, haulage = 2 }
sectors.farm = { users = "freight", per_unit = 1 }
""",
    "io.csv": """sector,farm,mill,haulage,homes,stocks,exports,imports
farm,10,30,0,55,5,10,-10
mill,20,40,10,120,0,30,-20
haulage,10,20,5,65,0,0,0
wages,30,60,50,,,,
profit,25,40,30,,,,
tax,5,10,5,,,,
""",
    "activity.csv": "region,farm,mill,haulage\nSouth,1,5,2\nNorth,4,1,2\nMid,2,2,3\n",
    "trade.csv": """origin,destination,sector,value
Up,Up,farm,52
Up,Down,farm,25
Down,Up,farm,4
Down,Down,farm,9
""",
}


@pytest.fixture
def load(tmp_path):
    def load(*edits, keys=None, files=None, log=None):
        texts, log = FILES | (files or {}), log or Log()
        for name, old, new in edits:
            assert old in texts[name]
            texts[name] = texts[name].replace(old, new)
        for name, text in texts.items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        study = read_study(tmp_path / "study.toml", {f"economy.{k}": v for k, v in (keys or {}).items()})
        return prepare_economy(study, read_accounts(study, REGIONS, GROUPS, log), log)

    return load


def appraise(data):
    skims = random_skims(0, 3, len(data.labels.users))
    trade = estimate_trade(data, skims.logsum, random_skims(0, 3).logsum[0], Log())
    benchmark = calibrate(data, trade, skims, Log())
    return trade, solve(benchmark, skims), solve(benchmark, improved(skims))


def test_tables_become_arrays_in_currency_units(load):
    data = load(keys={"elasticities.origins": {"mill": 7}})
    assert data.labels.users == ("freight",)
    assert_allclose(data.accounts.output, [100e3, 200e3, 100e3])
    assert_allclose(data.accounts.imports, [10e3, 20e3, 0])
    assert_allclose(data.activity[:, 0], [4, 2, 1])
    assert_allclose(data.traffic.per_money, [1e-3, 0, 0])
    assert_allclose(data.substitution.origins, [4, 7, 4])
    assert_allclose(data.decay, [np.nan, 1.5, 2])
    assert_allclose(data.observed.value[0], [[52e3, 25e3], [4e3, 9e3]])


def test_result_tables_are_keyed_by_the_users_labels(load):
    data = load()
    trade, before, after = appraise(data)
    tables = economy_tables(data, trade, (before, after), None, None)
    regions, flows = tables["regions"], tables["trade"]
    assert list(regions.region) == REGIONS
    assert regions.income.sum() == pytest.approx(245e3)
    assert_allclose(regions.ev_percent, 100 * regions.ev / regions.income)
    flow = flows.set_index(["origin", "destination", "sector"]).loc["North", "Mid", "farm"]
    assert flow.value_before == pytest.approx(trade.value[0, 0, 1])
    assert flow.shipments_after == pytest.approx(after.shipments[0, 0, 1])
    assert flow.shipments_after > flow.shipments_before
    assert flows.groupby("sector").value_before.sum()["mill"] == pytest.approx(170e3)
    assert set(flows.users[flows.sector == "mill"]) == {""}
    summary = json.loads(json.dumps(calibration_summary(data, trade), allow_nan=False))
    assert summary["sectors"]["farm"]["fitted"] and summary["correlation"] > 0.95
    assert summary["sectors"]["mill"]["correlation"] is None


def test_the_order_of_rows_and_columns_changes_nothing(load):
    def backwards(text):
        header, *rows = (line.split(",") for line in text.split())
        return "\n".join(",".join([row[0], *row[:0:-1]]) for row in [header, *rows[::-1]])

    results = []
    for files in ({}, {name: backwards(FILES[name]) for name in ("io.csv", "activity.csv", "trade.csv")}):
        data = load(files=files)
        trade, *states = appraise(data)
        results.append(economy_tables(data, trade, states, None, None)["regions"])
    pd.testing.assert_frame_equal(*results, rtol=1e-7)


def test_the_least_study_is_closed_and_sends_no_traffic(load):
    study = FILES["study.toml"].split("[economy]")[0].replace("users.freight", "# ")
    files = {
        "study.toml": f'{study}[economy]\nio_table = "io.csv"\nactivity = "activity.csv"\ndecay.value = 1',
        "io.csv": ",all,homes\nall,1,9\nwages,9,0",
        "activity.csv": "name,people\nNorth,1\nMid,3\nSouth,5",
    }
    data = load(files=files)
    trade, before, after = appraise(data)
    assert trade.shipments.shape == (0, 3, 3)
    assert_allclose(economy_tables(data, trade, (before, after), None, None)["regions"].income, [1, 3, 5])
    assert calibration_summary(data, trade)["correlation"] is None


def test_trade_may_be_observed_between_regions(load):
    rows = "origin,destination,sector,value\nNorth,Mid,farm,3\nMid,South,farm,2\n"
    log = Log()
    observed = load(files={"trade.csv": rows}, log=log).observed
    assert observed.value[0, 1, 2] == 2e3 and list(observed.area) == [0, 1, 2]
    assert "no row for 7 flows" in log.notes[-1].text


@pytest.mark.parametrize(
    ("edits", "kind", "words"),
    [
        ([("io.csv", "120", "120.1")], "repair", "mill differ by up to 0.1"),
        ([("io.csv", "-", "")], "note", "imports are written as positive"),
        ([("io.csv", "profit,25", "profit,-5"), ("io.csv", "wages,30", "wages,60")], "repair", "of farm"),
        (
            [("io.csv", "55,5,10,-10", "-2,5,10,-10"), ("io.csv", ",5,10,-10", ",62,10,-10")],
            "note",
            "held fixed",
        ),
    ],
)
def test_repairs_are_reported_and_leave_a_model_that_solves(load, edits, kind, words):
    log = Log()
    _, before, after = appraise(load(*edits, log=log))
    assert any(note.kind == kind and words in note.text for note in log.notes)
    assert_allclose(before.price, 1, rtol=1e-12)
    assert abs(after.walras_residual) < 1e-11


def test_a_good_that_is_only_imported_and_a_by_product_work(load):
    table = """sector,farm,mill,haulage,homes,stocks,exports,imports
farm,10,0,-2,77,5,20,-10
mill,20,0,10,20,0,0,-50
haulage,10,0,5,85,0,0,0
wages,30,0,52,,,,
profit,25,0,30,,,,
tax,5,0,5,,,,
"""
    _, before, after = appraise(load(files={"io.csv": table}))
    assert_allclose(before.price, 1, rtol=1e-12)
    assert not after.output[:, 1].any() and abs(after.walras_residual) < 1e-11


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (("io.csv", "120", "130"), "io.csv, sector mill: the table does not balance.* 210 .* 200"),
        (("io.csv", "120", "n/a"), "io.csv, row 3: homes is 'n/a'"),
        (("io.csv", "120", ""), "mill: the table does not balance.* 80 .* 200"),
        (("io.csv", "tax,5,10,5,", "tax,5,10,5,3"), "row tax: homes is 3"),
        (("io.csv", "tax,", "wages,"), "row 7: sector is 'wages'"),
        (("io.csv", "tax,5", "rent,0,0,0,,,,\ntax,5"), "row 'rent' is no sector, factor or tax"),
        (("io.csv", "55,5,10,-10", "55,5,110,-110"), "farm: exports are 110.*re-exports"),
        (("io.csv", "55,5,10,-10", "35,5,10,10"), "farm: imports are 10, but others are negative"),
        (("io.csv", "sector,farm,mill,haulage", "sector,a,b,c"), "io.csv"),
        (("activity.csv", "Mid,2,2,3\n", ""), "activity.csv: no row for Mid, which regions.shp has"),
        (("activity.csv", "Mid", "Mud"), "row 4: region is 'Mud'.*regions.shp.*'Mid'"),
        (("activity.csv", "mill", "mil"), "activity.csv: no column 'mill'"),
        (("activity.csv", "Mid,2", "Mid,-2"), "row 4: farm is '-2'"),
        (
            ("activity.csv", "1,5,2\nNorth,4,1,2\nMid,2", "0,5,2\nNorth,0,1,2\nMid,0"),
            "every region has 0 for farm",
        ),
        (("activity.csv", "Mid,2,2,3", "Mid,0,0,0"), "earn nothing.*Mid"),
        (("trade.csv", "Down,Up", "Dawn,Up"), "trade.csv, row 4: origin is 'Dawn'.*block column"),
        (("trade.csv", "Down,Up", "Up,Up"), "trade.csv, row 4.*same origin, destination and sector"),
        (("trade.csv", "value", "amount"), "trade.csv: no column 'value'"),
        (("trade.csv", "farm,4", "form,4"), "row 4: sector is 'form'.*io.csv"),
        (("study.toml", '"io.csv"', '"oi.csv"'), "oi.csv: no such file"),
        (("study.toml", '["tax"]', '["taxes"]'), "economy.taxes: io.csv has no row 'taxes'.*'tax'"),
        (("study.toml", '["tax"]', '["tax", "wages"]'), "'wages' is also in economy.factors.labour"),
        (("study.toml", '"haulage"', '"haul"'), "economy.transport_sector.*'haulage'"),
        (("study.toml", 'transport_sector = "haulage"', ""), "transport_sector is missing"),
        (("study.toml", "sectors.farm", "sectors.haulage"), "sends none of its own"),
        (("study.toml", "sectors.farm", "sectors.form"), "economy.sectors.form.*'farm'"),
        (("study.toml", 'users = "freight"', 'users = "private"'), "'private', which has its own demand"),
        (("study.toml", 'users = "freight"', 'users = "fright"'), "no user class 'fright'"),
        (("study.toml", "sectors.farm", "# "), "users.freight has no demand, and no sector"),
        (("study.toml", 'observed_trade = "trade.csv"', ""), "decay.value has no value for farm"),
        (("study.toml", "mill = 1.5, ", ""), "economy.decay.value.mill"),
        (("study.toml", "mill = 1.5", "mil = 1.5"), "economy.decay.value: there is no sector 'mil'"),
        (("study.toml", "mill = 1.5", "mill = -1"), "economy.decay.value.mill is -1"),
        (
            ("study.toml", "per_unit = 1", "per_unit = 1000"),
            "economy.sectors.farm.per_unit: the freight bill",
        ),
    ],
)
def test_bad_input_is_named(load, edit, words):
    with pytest.raises(InputError, match=words):
        appraise(load(edit))


def test_japan_calibrates_and_fits_on_great_circle_costs(shared):
    study, regions, log = (
        read_study(shared / "japan/study.toml"),
        pd.read_csv(shared / "japan/regions.csv"),
        Log(),
    )
    data = prepare_economy(study, read_accounts(study, list(regions.region), list(regions.block), log), log)
    assert data.accounts.output.sum() == 948_193_374e6
    lon, lat = np.radians(regions[["lon", "lat"]].to_numpy().T)
    cosine = np.outer(np.sin(lat), np.sin(lat)) + np.outer(np.cos(lat), np.cos(lat)) * np.cos(
        lon[:, None] - lon
    )
    km = np.where(np.eye(47), 20, 6371 * np.arccos(np.minimum(cosine, 1)))
    skims = Skims(*(np.multiply.outer(rates, km) for rates in ([22, 55], [15, 12], [3, 8])))
    trade = estimate_trade(data, skims.logsum, skims.logsum[0], log)
    summary = calibration_summary(data, trade)
    assert summary["correlation"] > 0.99 and summary["correlation_between"] > 0.9
    assert [name for name, fit in summary["sectors"].items() if fit["at_bound"]] == ["public_admin"]
    assert abs(solve(calibrate(data, trade, skims, log), improved(skims)).walras_residual) < 1e-11
