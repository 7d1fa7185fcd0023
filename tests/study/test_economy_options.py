"""Icebergs, barriers, countries, trees and balancing, through whole studies."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fixedlink
from fixedlink.errors import InputError, Log
from fixedlink.models.input_output.io_table import national_accounts
from fixedlink.study.reading import read
from tests.gis.files import write_boxes
from tests.study.generated import outcome, write_coupled

EXAMPLES = Path(__file__).parents[2] / "examples"
BROECKER, SUNDBERG = "broecker1998", "sundberg_static"
ICEBERG = {
    "economy.trade_cost": "iceberg",
    "economy.margin": {"form": "power", "rate": 0.3},
    "economy.decay": {},
}


@pytest.fixture
def example(tmp_path):
    def example(name, *edits):
        folder = shutil.copytree(EXAMPLES / name, tmp_path / name, dirs_exist_ok=True)
        for file, old, new in edits:
            text = (folder / file).read_text("utf-8")
            assert old in text
            (folder / file).write_text(text.replace(old, new), "utf-8")
        return folder / "study.toml"

    return example


@pytest.fixture
def coupled(tmp_path):
    study = write_coupled(tmp_path)
    boxes = [(-20, -20, 35, 70), (35, -20, 85, 70), (85, -20, 140, 70)]
    write_boxes(tmp_path / "regions.shp", boxes, region=["west", "middle", "east"], land=["W", "W", "E"])
    (tmp_path / "prices.csv").write_text(
        "region,labour,capital\nwest,1,1\neast,1.3,0.9\nmiddle,0.8,1", "utf-8"
    )
    return study


@pytest.mark.parametrize("technology", [{}, {"economy.factor_prices": "prices.csv"}])
def test_a_network_drives_the_iceberg_and_a_steeper_one_gains_more(coupled, technology):
    gains = [
        outcome(coupled, ICEBERG | technology | {"economy.margin.rate": rate}).summary["ev"]
        for rate in (0.1, 0.3)
    ]
    assert 0 < gains[0] < gains[1]


@pytest.mark.parametrize("keys", [{}, ICEBERG])
def test_a_coupled_project_can_lower_a_barrier(coupled, keys):
    keys = keys | {"economy.country": "land", "economy.barrier.factor": 1.3}
    plain, opened = (outcome(coupled, keys | {"projects.link.barrier_kept": kept}) for kept in (1.0, 0.5))
    assert opened.summary["ev"] > plain.summary["ev"]
    assert opened.tables["border"].share_after[0] > 1.1 * plain.tables["border"].share_after[0]
    assert opened.tables["countries"].ev.sum() == pytest.approx(opened.summary["ev"])


def test_a_branch_with_its_parents_elasticity_changes_nothing_and_another_does(example):
    def gain(inner):
        branch = {"elasticity": inner, "inputs": ["S2", {"elasticity": inner, "inputs": ["S4", "S1"]}]}
        return outcome(example(BROECKER), {"economy.households.inputs": [branch]}).regions.ev

    flat = outcome(example(BROECKER)).regions.ev
    assert_allclose(gain(0.8), flat, rtol=1e-6)
    assert not np.allclose(gain(4), flat, rtol=1e-4)


def test_the_numeraire_changes_prices_and_nothing_real(example):
    basket, imports = (
        outcome(example(SUNDBERG), {"economy.numeraire": unit}) for unit in ("basket", "imports")
    )
    assert_allclose(basket.regions.ev, imports.regions.ev)
    assert_allclose(basket.tables["sectors"].output_after, imports.tables["sectors"].output_after)
    assert basket.regions.consumer_price_change_percent @ basket.regions.income == pytest.approx(0, abs=1e-6)
    ratio = basket.tables["sectors"].price_after / imports.tables["sectors"].price_after
    assert np.ptp(ratio) < 1e-12 < abs(ratio[0] - 1)


def test_balancing_scales_rows_and_columns_and_keeps_output_and_value_added(example):
    study = example(BROECKER, ("io_table.csv", "S1,4,3,2,5,18", "S1,4,3.5,2,5,21"))
    with pytest.raises(InputError, match=r"economy\.balance = true"):
        fixedlink.run(study)
    inputs, log = read(study, {"economy.balance": True}), Log()
    table = inputs.accounts.io_table
    found = national_accounts(inputs.study.economy, table, "io_table.csv", log)
    uses = np.c_[found.intermediate, found.consumption]
    assert_allclose(uses.sum(axis=1), table.iloc[:, :4].sum(), rtol=1e-12)
    assert_allclose(found.output, table.iloc[:, :4].sum(), rtol=1e-12)
    assert_allclose(found.factors, table.iloc[4:, :4])
    assert np.linalg.matrix_rank(uses[:3] / table.iloc[:3].to_numpy(), 1e-10) == 1
    assert uses[3, 0] == 0
    assert [note.kind for note in log.notes if "RAS" in note.text] == ["repair"]
    assert outcome(study, {"economy.balance": True}).summary["ev"] > 0


def test_the_order_of_countries_and_of_a_files_rows_changes_nothing(example):
    expected, study = outcome(example(SUNDBERG)).regions.set_index("region").ev, example(SUNDBERG)
    for name, order in (
        ("regions", [3, 0, 4, 2, 1]),
        ("factor_prices", [4, 3, 2, 1, 0]),
        ("io_denmark", [1, 0, *range(2, 7)]),
    ):
        path = study.with_name(f"{name}.csv")
        pd.read_csv(path).iloc[order].to_csv(path, index=False)
    assert_allclose(outcome(study).regions.set_index("region").ev[expected.index], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        (BROECKER, ("study.toml", '"factor3"]', '"factor4"]'), "no sector or factor 'factor4'"),
        (BROECKER, ("study.toml", '"factor3"]', '"S1"]'), "names 'S1' more than once"),
        (BROECKER, ("study.toml", "S1 = 0.8, ", ""), "economy.firms: the elasticity between labour"),
        (BROECKER, ("study.toml", "elasticity = 0.8", "elasticity = { S1 = 1 }"), "households have one"),
        (BROECKER, ("study.toml", "S1 = 0.028, ", ""), "economy.margin.rate has no value for S1"),
        (BROECKER, ("study.toml", "margin =", "# "), "factor_prices needs an iceberg"),
        (BROECKER, ("study.toml", "margin =", 'trade_cost = "freight"\nmargin ='), "are freight bills"),
        (BROECKER, ("study.toml", "margin =", "decay.value = 1\nmargin ="), "economy.decay is not used"),
        (
            BROECKER,
            ("study.toml", "margin =", "elasticities.factors = 2\nmargin ="),
            "both set an elasticity",
        ),
        (BROECKER, ("study.toml", "margin =", "barrier.factor = 2\nmargin ="), "country is missing"),
        (BROECKER, ("study.toml", '"income"', '"imports"'), "the economy is closed"),
        (BROECKER, ("study.toml", "activity =", "# "), "activity is missing"),
        (BROECKER, ("factor_prices.csv", "1.19", "0"), "factor_prices.csv, row 2: labour is '0'"),
        (BROECKER, ("factor_prices.csv", "R5", "R6"), "factor_prices.csv: no row for R5"),
        (BROECKER, ("factor_prices.csv", "factor2", "land"), "no column 'factor2'"),
        (SUNDBERG, ("study.toml", "DK =", "DE ="), "no file for 'DK'"),
        (SUNDBERG, ("study.toml", 'country = "country"', 'country = "land"'), "no column 'land'"),
        (SUNDBERG, ("study.toml", "share = 0.05", "share = 0.05, factor = 2"), "Give either factor"),
        (SUNDBERG, ("study.toml", "share = 0.05", "share = 0.5"), "with no barrier at all"),
        (SUNDBERG, ("io_denmark.csv", "other", "capital"), "differ in the rows or columns capital, other"),
        (SUNDBERG, ("io_denmark.csv", "5342", "9342"), "io_denmark.csv, sector ManufactureI"),
    ],
)
def test_bad_input_is_refused_by_name(example, name, edit, message):
    with pytest.raises(InputError) as error:
        fixedlink.run(example(name, edit))
    assert message in str(error.value)
