"""Twelve towns on a road, as the zones of two regions and as twelve regions."""

import shutil

import numpy as np
import pytest

import fixedlink
from fixedlink.errors import InputError
from tests.faults.cases import ANSWERS, only_summary, run_case

SOLD = 1000
"""The goods that the case's table sells, in its unit."""


@pytest.fixture
def run(tmp_path):
    """Run a copy of the case with some files replaced."""
    shutil.copytree(ANSWERS / "trade_within_region", tmp_path, dirs_exist_ok=True)

    def with_files(overrides=None, folder=".", **files):
        for name, text in files.items():
            (tmp_path / folder / f"{name}.csv").write_text(text, encoding="utf-8")
        return fixedlink.run(tmp_path / folder / "study.toml", overrides=overrides)

    return with_files


def benefit(results):
    return only_summary(results)["direct_benefit"]


def goods(results):
    return results.tables["decay"].set_index("sector").loc["goods"]


def notes(results):
    return " ".join(note.text for note in results.notes)


def zones_with(column, values):
    rows = (f"Z{at},{at},R{1 + (at > 6)},1,{value}" for at, value in enumerate(values, 1))
    return "\n".join([f"zone,node,region,pop,{column}", *rows])


def test_two_regions_give_the_benefit_of_twelve():
    assert benefit(run_case("trade_within_region")) == pytest.approx(947_300, rel=0.02)


@pytest.mark.parametrize("column", ["goods", "mills"])
def test_so_they_do_with_a_sectors_own_weights(run, column):
    mills, header = [9, 0, 1, 0, 0, 2, 1, 1, 5, 0, 0, 1], "region,goods,services,transport\n"
    twelve = run(
        folder="twelve_regions",
        activity=header + "\n".join(f"R{at},{m},1,1" for at, m in enumerate(mills, 1)),
    )
    keys = {"economy.zone_weights.sellers.goods": column} if column == "mills" else None
    two = run(keys, zones=zones_with(column, mills), activity=header + "R1,12,6,6\nR2,8,6,6")
    assert benefit(two) == pytest.approx(benefit(twelve), rel=0.02)
    assert ("columns named goods" in notes(two)) == (column == "goods")


def test_a_mill_where_nobody_lives_trades_as_one_with_next_to_nobody(run):
    zones = zones_with("goods", [9, 0, 1, 0, 0, 2, 1, 1, 5, 0, 0, 1])
    nobody, few = (benefit(run(zones=zones.replace("Z1,1,R1,1,", f"Z1,1,R1,{pop},"))) for pop in (0, 1e-9))
    assert nobody == pytest.approx(few, rel=1e-6)


def test_a_mean_haul_gives_the_same_decay_in_both(run):
    keys = {"economy.decay.mean_haul_km.freight": 50}
    two, twelve = goods(run(keys)), goods(run(keys, "twelve_regions"))
    assert two["decay"] == pytest.approx(twelve["decay"]) and two["fitted"]
    assert (two["mean_haul_km"], two["tonne_km"]) == pytest.approx((50, 50 * SOLD * 10_000))


def test_a_column_of_text_named_as_a_sector_is_passed_over(run):
    assert "'goods' is not used as that sector's weights" in notes(
        run(zones=zones_with("goods", ["many"] * 12))
    )


@pytest.mark.parametrize(
    "table",
    ["sector,tonnes\ngoods,4000000\nservices,7\nTotal,4000007", "mode,tonnes\nroad,3000000\nrail,1000000"],
)
def test_total_tonnes_set_per_unit(run, table):
    keys = {"economy.tonnes.freight": "tonnes.csv", "economy.sectors.goods": {"users": "freight"}}
    assert goods(run(keys, tonnes=table))["per_unit"] == pytest.approx(4_000_000 / SOLD)


def test_tonnes_between_regions_are_met_on_those_pairs(run):
    table = "origin,destination,mode,tonnes\nR1,R2,all,300000\nR1,R2,rail,9\nR2,R1,all,100000"
    results = run(
        {"economy.tonnes.freight": "tonnes.csv", "observed.flows.freight": "tonnes.csv"},
        tonnes=table.replace("R1,R2,rail,9\n", ""),
    )
    assert results.tables["fit_flows"]["modelled"].sum() == pytest.approx(400_000)
    with_modes = run({"economy.tonnes.freight": "tonnes.csv"}, tonnes=table)
    assert goods(with_modes)["per_unit"] == pytest.approx(goods(results)["per_unit"])


def test_observed_trade_seeds_the_base_year(run):
    keys = {"economy.estimation": "seeded", "economy.observed_trade": "trade.csv"}
    results = run(
        keys,
        trade="origin,destination,sector,value\nR1,R1,goods,440\nR1,R2,goods,110\nR2,R1,goods,110\nR2,R2,goods,440",
    )
    assert goods(results)["seed_adjustment_percent"] == pytest.approx(100 / 11)
    assert np.isnan(results.tables["decay"]["seed_adjustment_percent"][1])


@pytest.mark.parametrize(
    ("keys", "tonnes", "message"),
    [
        (
            {"economy.zone_weights.buyers": "shops"},
            "",
            "zone_weights.buyers: there is no column 'shops'",
        ),
        ({"economy.decay.mean_haul_km.fraight": 50}, "", "no sector or class of trade 'fraight'"),
        ({"economy.decay.tonne_km.services": 50}, "", "services sends no traffic"),
        (
            {"economy.decay.tonne_km.goods": 5e8, "economy.decay.mean_haul_km.freight": 50},
            "",
            "no decay to fit",
        ),
        ({"economy.sectors.goods": {"users": "freight"}}, "", "per_unit is missing"),
        ({"economy.estimation": "seeded"}, "", "observed_trade is missing"),
        ({}, "sector,year,tonnes\ngoods,2020,5\ngoods,2021,6", "An earlier row gives the same tonnes"),
        ({}, "sector,tonnes\ngoods,0", "no tonnes of goods above 0"),
        ({}, "sector,kg\ngoods,5", "no column 'tonnes'"),
        ({"economy.decay.tonne_km.goods": 5e8}, "origin,destination,tonnes\nR1,R2,5", "depend on the decay"),
    ],
)
def test_faults_are_named(run, keys, tonnes, message):
    with pytest.raises(InputError, match=message):
        run(keys | ({"economy.tonnes.freight": "tonnes.csv"} if tonnes else {}), tonnes=tonnes)
