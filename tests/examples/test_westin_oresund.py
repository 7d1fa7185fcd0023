"""Westin's E:9 on the Öresund network."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fixedlink
from fixedlink.appraisal.account import books
from fixedlink.coupling.routing import loading
from fixedlink.economy.vintage.network import NetworkEconomy
from fixedlink.errors import InputError, Log
from fixedlink.study.prepare import prepare
from tests.study import states

STUDY = Path(__file__).parents[2] / "examples/westin/oresund.toml"


def compared(study=STUDY, overrides=None):
    return states.compared(fixedlink.read(study, overrides), "bridge")


@pytest.fixture(scope="module")
def bridge():
    return fixedlink.run(STUDY).projects["bridge"]


@pytest.fixture(scope="module")
def disguised(tmp_path_factory):
    """The plan and its two states, by the other method, in öre, and with every table's rows reversed."""
    folder = tmp_path_factory.mktemp("ore")
    (folder / "oresund").mkdir()
    for file in (STUDY.parent / "oresund").iterdir():
        head, *rows = file.read_text("utf-8").replace(",250000\n", ",25000000\n").splitlines()
        (folder / "oresund" / file.name).write_text("\n".join([head, *rows[::-1]]), "utf-8")
    text = STUDY.read_text("utf-8").replace('"../', f'"{STUDY.parents[1].as_posix()}/')
    money = r"(?:cost_per_\w+|transfer_cost|value_of_time) = \d[\d.]*|(?:toll|fare|transfers) = \{.*?\}"
    text = re.sub(money, lambda key: re.sub(r"\d[\d.e]*", lambda n: str(100 * float(n[0])), key[0]), text)
    (folder / "study.toml").write_text(text, "utf-8")
    return compared(folder / "study.toml", {"solver.method": "iterate"})


def test_the_bridge_closes_a_kiln_opens_another_and_starts_a_flow(bridge):
    old = bridge.tables["vintages"].set_index("vintage").loc["1938 kiln"]
    (new,) = bridge.tables["entry"].itertuples()
    flow = bridge.trade.set_index(["origin", "destination", "sector"]).loc["Malmö", "Copenhagen", "cement"]
    assert old.output_before > 1e5 and old.output_after == 0
    assert new.output_before == 0 and new.output_after > 1e5
    assert flow.quantity_before == 0 and flow.quantity_after > 1e5


def test_the_identities_are_checked_and_the_new_flow_has_its_benefit(bridge):
    summary = bridge.summary
    assert set(summary["checks"]) == {
        "benchmark",
        "null_project",
        "walras",
        "flow_conservation",
        "carriers_bill",
    }
    assert all(check["error"] < 1e-8 for check in summary["checks"].values())
    # A logarithmic mean would count nothing for a new flow, and the rule of a half too much or too little.
    trade = bridge.trade.assign(saving=lambda rows: rows.freight_before - rows.freight_after)
    trade = trade[trade.sector != "services"]
    started = trade.quantity_before == 0
    of_old = (trade.saving * (trade.quantity_before + trade.quantity_after) / 2)[~started].sum()
    most = (trade.saving * trade.quantity_after)[started].sum()
    assert 0.1 * most < summary["user_benefit"]["freight"] - of_old < most


def test_the_method_the_money_unit_and_the_order_of_rows_do_not_matter(bridge, disguised):
    _, before, after = disguised
    assert_allclose(books(before).equivalent_variation(books(after)) / 100, bridge.regions["ev"], rtol=1e-5)


@pytest.mark.slow
def test_the_flow_also_starts_under_wardrops_rule():
    # The two rules share traffic differently among the ferries, which matters if only some save their costs.
    fares = {f"network.link_types.{kind}_ferry.avoidable_share": 1 for kind in ("short", "long", "train")}
    bridge = fixedlink.run(STUDY, overrides=fares).projects["bridge"]
    _, *states = compared(overrides=fares | {"choice.route": "equilibrium"})
    before, after = map(books, states)
    assert before.outcome.flow[2, 3, 0] == 0 and after.outcome.flow[2, 3, 0] > 1e5
    assert before.equivalent_variation(after).sum() == pytest.approx(bridge.summary["ev"], rel=0.01)


def test_dearer_inputs_drive_freight_from_the_mode_that_uses_them(disguised):
    transport, state, _ = disguised
    network, (wage, price) = state.economy.network, state.economy.base
    services = np.array(network.data.sectors) == "services"  # half of rail's cost, and a tenth of road's
    dearer = NetworkEconomy(network, (wage, np.where(services, price / 1.2, price)))
    after = transport.solve(replace(state, economy=dearer), "", Log())
    road, rail = after.carrier_price[:2].mean(axis=(1, 2))
    assert (road, rail) == pytest.approx((1.02, 1.1), abs=0.002)
    by_rail = [loading(own).modes[0][0].share[1] for own in (state, after)]
    assert np.all((by_rail[1] < by_rail[0])[by_rail[0] > 0]) and by_rail[0].any()


def test_the_whole_systems_derivative_matches_finite_differences(disguised):
    rng, state = np.random.default_rng(0), disguised[2]
    state = state.moved_to(state.unknowns + rng.uniform(0, 0.01, state.unknowns.size))
    direction = rng.normal(size=state.unknowns.size)
    up, down = (state.moved_to(state.unknowns + step * direction).residual for step in (1e-7, -1e-7))
    assert_allclose(state.jvp(direction), (up - down) / 2e-7, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("economy.closure", "income", "somebody must pay the carriers"),
        ("economy.homogeneous", ["cement", "goods"], "origins.csv.*cheapest origins"),
        ("economy.homogeneous", ["cement", "cemnet"], "economy.homogeneous.*'cemnet'"),
        ("economy.carriers.freight.road.labour", 0.5, "freight.road: the cost shares.*0.9"),
        ("economy.carriers.freight.road.elasticity", 2, "leaves no choice"),
        ("economy.carriers.freight.ship", {}, "carriers.freight: there is no 'ship'"),
        ("economy.incomes.tolls", {"Malmö": 0.5}, "tolls: the shares come to 0.5"),
        ("economy.incomes.saving_rate", 1.0, "saving_rate is 1"),
        ("observed.mode_shares", {"freight": {"road": 0.9, "rail": 0.1}}, "mode_shares is not supported"),
    ],
)
def test_bad_keys_are_refused_by_name(key, value, message):
    with pytest.raises(InputError, match=message):
        prepare(fixedlink.read(STUDY, {key: value}), Log())
