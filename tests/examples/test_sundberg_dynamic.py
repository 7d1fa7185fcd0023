"""Sundberg's paper II, against an independent solver's figures. They are in his numeraire, the wage of R1."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import fsolve

import fixedlink
from fixedlink.appraisal import paths as appraisal_paths
from fixedlink.economy.dynamic.path import ExogenousPath
from fixedlink.economy.dynamic.saving_equations import year_economy
from fixedlink.economy.shocks import Shock, Shocks, Tax
from fixedlink.errors import Log
from fixedlink.study.prepare import prepare
from fixedlink.study.reading import read
from tests.economy.generated import solve_with
from tests.study.states import base_year_of

STUDY = Path(__file__).parents[2] / "examples" / "sundberg_dynamic" / "study.toml"
FIGURES = json.loads((Path(__file__).parent / "figures" / "sundberg_dynamic.json").read_text("utf-8"))
INPUTS, COMPUTED = FIGURES["inputs"], FIGURES["computed"]
BASE, SAMPLED = COMPUTED["steady_state"]["base"], INPUTS["sampled_periods"]
SHIPPED = [f"{name}/common/representative" for name in INPUTS["scenarios"]]


def base_table():
    """Solve one of the identical regions from his weights, and return the three regions' table."""
    his = INPUTS["parameters"]
    melt = np.exp(np.outer(his["eta"], INPUTS["base"]["distance"][0]))

    def ces(prices, weights, sigma):
        index = np.sum(np.array(weights) * prices ** (1 - sigma), axis=-1, keepdims=True) ** (1 / (1 - sigma))
        return index[..., 0], weights * (prices / index) ** (1 - sigma)

    def at(mill):
        pool = mill * ces(melt, np.full(3, 1 / 3), his["armington_elasticity"])[0]
        bundle, spending = ces(pool, his["consumption_weights"], his["consumption_elasticity"])
        rent = bundle * (1 / his["beta"] - 1 + his["delta"])
        cost, shares = ces(np.r_[pool, 1, rent], his["production_weights"], his["production_elasticity"])
        return cost, shares.T, spending, bundle, rent

    _, shares, spending, bundle, rent = at(fsolve(lambda mill: at(mill)[0] - mill, np.ones(2), xtol=1e-13))
    output = np.linalg.solve(np.eye(2) - shares[:2], spending)
    final = 1 / (shares[2] @ output)  # the wage bill is 1
    invested = his["delta"] * bundle * final * (shares[3] @ output) / rent
    table = np.c_[final * shares * output, np.outer(np.r_[spending, 0, 0], [final - invested, invested])]
    return 3 * table / bundle


@cache
def model(kind="foresight", market="common", household="representative", start="accounts"):
    keys = {"model": kind, "capital_market": market, "savers": household, "start_from": start}
    inputs, log = read(STUDY, {f"dynamics.{key}": value for key, value in keys.items()}), Log()
    prepared = prepare(inputs, log)
    return prepared.model.calibrate_dynamics(base_year_of(prepared, log).economy, log)


def conditions(data):
    """Turn his data for a period into skims and shocks."""
    taxes = [
        Tax(rate, sectors=(good,), on=on, national=True)
        for on, key in (("consumption", "consumption_tax"), ("inputs", "input_tax"))
        for good, rate in enumerate(data[key])
    ]
    people = [Shock(size, regions=(region,), factors=(0,)) for region, size in enumerate(data["population"])]
    skims = replace(model().base.benchmark.skims, logsum=np.array([data["distance"]]))
    return skims, Shocks(taxes=tuple(taxes), endowments=tuple(people))


def course(scenario, horizon=INPUTS["horizon"]):
    data, periods = INPUTS["base"] | scenario.get("initial", {}), []
    for t in range(horizon + 1):
        data = data | next((change for change in scenario["changes"] if change["from"] == t), {})
        periods.append(conditions(data))
    return ExogenousPath(*zip(*periods, strict=True), scenario["announced"])


def compare(ours, his):
    level = BASE["pc"][0] / ours["wage"][..., :1]
    found = {
        "c": ours["consumption"],
        "k": ours["capital"],
        "k_used": ours["capital_used"],
        "invest": ours["investment"],
        "w": ours["wage"] / ours["wage"][..., :1],
        "rent": ours["rent"] * level,
        "pc": ours["consumer_price"] * level,
        "pk": ours["investment_price"] * level,
    }
    for name in found.keys() & his.keys():
        assert_allclose(found[name], his[name], rtol=0, atol=1e-7, err_msg=name)
    assert_allclose(ours["output"], np.array(his["x"]) @ BASE["p"][0] / BASE["pc"][0], rtol=0, atol=1e-7)


@pytest.fixture(scope="module")
def paths():
    with pytest.MonkeyPatch.context() as patch:  # the second horizon is slow, and moves no path
        patch.setattr(appraisal_paths, "_horizon_errors", lambda *_: (0.0, 0.0))
        projects = fixedlink.run(STUDY).projects
    tables = {name: projects[name].tables["paths"] for name in INPUTS["scenarios"]}
    return {name: table.pivot(index="period", columns="region") for name, table in tables.items()}


def test_the_table_is_the_steady_state_of_his_weights():
    table = pd.read_csv(STUDY.with_name("io_table.csv"), index_col=0).fillna(0)
    assert_allclose(table, base_table(), rtol=1e-12)
    assert model().base.discount_factor == pytest.approx(INPUTS["parameters"]["beta"], 1e-12)


@pytest.mark.parametrize("key", COMPUTED["steady_state"])
def test_steady_states(key):
    name, _, market = key.partition("/")
    last = course(INPUTS["scenarios"].get(name, {"changes": [], "announced": 0}))
    found = model(market=market or "common").steady_state(last.skims[-1], last.shocks[-1])
    compare(found, COMPUTED["steady_state"][key])


@pytest.mark.parametrize("key", SHIPPED)
def test_the_example_as_shipped(paths, key):
    table = paths[key.split("/")[0]].loc[SAMPLED]
    compare({name: table[name].to_numpy() for name in table.columns.levels[0]}, COMPUTED["foresight"][key])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "key"),
    [(kind, key) for kind in ("foresight", "myopic") for key in COMPUTED[kind] if key not in SHIPPED],
)
def test_the_other_variants(kind, key):
    name, *variant = key.split("/")
    path = model(kind, *variant).solve(course(INPUTS["scenarios"][name]))
    compare({name: values[SAMPLED] for name, values in path.state.items()}, COMPUTED[kind][key])
    assert max(path.errors.values()) < 1e-11


def test_the_ranking_per_head_reverses(paths):
    per_head = paths["population"]["consumption_per_head"].loc[10:]
    for pair, periods in COMPUTED["per_capita_crossings"].items():
        lead = np.sign(per_head[f"R{pair[0]}"] - per_head[f"R{pair[2]}"])
        assert list(lead.index[lead.diff().abs() > 0]) == periods


def test_the_volumes_on_the_links():
    economy, (skims, shocks) = (
        model(),
        conditions(INPUTS["base"] | INPUTS["scenarios"]["transport"]["changes"][0]),
    )
    blocks = year_economy(economy.base, economy.behaviour, shocks, steady=True).blocks
    trade = solve_with(economy.base.benchmark, skims, blocks).trade.T * BASE["pc"][0] / BASE["p"][0]
    for pair, volumes in COMPUTED["two_way_link_volumes"].items():
        one, other = int(pair[0]) - 1, int(pair[2]) - 1
        assert_allclose(trade[one, other] + trade[other, one], volumes, rtol=0, atol=1e-7)


@pytest.mark.slow
def test_the_error_of_a_short_horizon():
    economy, case, his = model(start="steady_state"), INPUTS["truncation"], COMPUTED["truncation"]
    first = course(case | {"changes": []}, 2)
    assert_allclose(economy.solve(first).consumption, [his["initial_c"]] * 3, rtol=0, atol=1e-7)
    long = economy.solve(course(case, case["reference_horizon"]))
    assert_allclose(long.consumption[1:11], his["reference_c_periods_1_to_10"], rtol=0, atol=1e-7)
    short = [economy.solve(course(case, horizon), guess=long) for horizon in case["horizons"]]
    errors = [np.linalg.norm(path.consumption[1:11] - long.consumption[1:11]) for path in short]
    assert_allclose(errors, his["error"], rtol=0, atol=1e-7)
