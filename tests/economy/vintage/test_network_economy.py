"""E:9 with constant link costs. tests/examples/test_westin_oresund.py has it on a network."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fixedlink.coupling.solvers import Solver
from fixedlink.coupling.system import State
from fixedlink.economy.vintage.blocks import PriceNumeraire
from fixedlink.economy.vintage.data import Carriers, Incomes, NetworkData, anywhere, at_the_ends
from fixedlink.economy.vintage.network import NetworkEconomy
from fixedlink.economy.vintage.solve import solve
from fixedlink.exchange import ModalSkims
from tests.economy.vintage.random_vintages import instance


@dataclass
class ConstantCosts:
    """A transport with one mode to a class. Time and tolls are multiples of the carriers' work."""

    work: np.ndarray
    time: float = 0.0
    toll: float = 0.0

    point_bytes = 0

    def skim(self, unknowns, price):
        def d_skim(d_unknowns, d_price):
            d_skims = ModalSkims(d_price * work, *np.zeros((3, *work.shape)))
            return SimpleNamespace(skims=d_skims, load=lambda _: d_unknowns)

        work = self.work
        skims = ModalSkims((price + self.time + self.toll) * work, work, self.toll * work, work)
        point = SimpleNamespace(skims=skims, residual=unknowns, precondition=lambda same: same)
        point.linearise = lambda **_: SimpleNamespace(skim=d_skim)
        return SimpleNamespace(skims=skims, load=lambda _: point)


def solved(economy, costs, method="simultaneous", start=None):
    state = State(costs, economy, np.empty(0), economy.start() if start is None else start.prices)
    if start is None:
        state = replace(state, prices=economy.settle(state.prices, state.transport_point.skims, 1e-9))
    return Solver(method).solve(state, 1e-11)


def books(state):
    return state.economy.equilibrium(state.prices, state.transport_point.skims)


def simplest(seed):
    """Each good has a mode of its own, which uses the origin's first skill."""
    data = instance("E:7", "budget", seed)
    places = np.stack([at_the_ends(3, 1.0)] * 2, axis=1)
    carriers = Carriers(
        ("a", "b"), np.arange(2), np.eye(2), np.eye(2)[[0, 0]], np.zeros((2, 2)), places, np.zeros(2)
    )
    return NetworkData(data, np.zeros(2, bool), carriers, Incomes.local(data)), np.moveaxis(
        data.transport, 2, 0
    )


def richest(seed=0, numeraire=None):
    network, work = simplest(seed)
    rng = np.random.default_rng(seed)

    def shares(*shape):
        weights = rng.uniform(0.5, 1.5, (*shape, 3, 2))
        return weights / weights.sum(axis=(-1, -2), keepdims=True)

    carriers = replace(
        network.carriers,
        labour_share=np.array([[0.5, 0.2], [0.1, 0.2]]),
        goods_share=np.array([[0.3, 0], [0.3, 0.4]]),
        places=np.stack([at_the_ends(3, 0.0), anywhere(np.array([1.0, 2, 3]))], axis=1),
        elasticity=np.array([0, 3.0]),
    )
    plants = network.data.plants.capacity.size
    incomes = Incomes(shares(3, 2), shares(plants), shares(), 0.5 * shares(), shares() - 0.1)
    network = NetworkData(network.data, np.array([True, False]), carriers, incomes)
    economy = NetworkEconomy(network, numeraire=numeraire and numeraire(network.data))
    state = solved(economy, ConstantCosts(work, 0.3, 0.1))
    return replace(state, economy=economy.calibrated(state.prices, state.transport_point.skims))


def cheaper(state, by=0.5, method="simultaneous"):
    return solved(
        state.economy, replace(state.transport, work=state.transport.work * (1 - by)), method, state
    )


@pytest.mark.parametrize("seed", [0, 1])
def test_constant_link_costs_give_e7_with_budgets(seed):
    network, work = simplest(seed)
    data = network.data
    wanted = solve(data, "E:7", "budget")
    # In E:7 each region pays for its own investment and outside demand.
    paid = np.bincount(data.plants.region, wanted.values["capital_value"] * wanted.plants.output)
    paid = (paid + np.sum(wanted.price * data.demand, axis=1))[:, None] * data.labour_supply
    level = np.sum(wanted.wage * data.labour_supply) / np.sum(data.wages * data.labour_supply)
    incomes = replace(network.incomes, transfer=paid / data.labour_supply.sum(axis=1)[:, None] / level)
    economy = NetworkEconomy(replace(network, incomes=incomes), (np.ones((3, 2)), np.ones((3, 2))))
    found = books(solved(economy, ConstantCosts(work))).outcome
    assert wanted.plants.output[data.plants.new].any()
    assert_allclose(found.plants.output, wanted.plants.output, atol=1e-8)
    assert_allclose(found.flow, wanted.flow, atol=1e-8)
    assert_allclose(found.wage * level, wanted.wage, atol=1e-9)
    assert_allclose(found.values["levy"], 0, atol=1e-8)


@pytest.fixture(scope="module")
def base():
    return richest()


@pytest.fixture(scope="module")
def after(base):
    return cheaper(base)


def test_the_base_year_solves_the_calibrated_model_at_tariffs_of_one(base):
    assert base.largest_residual < 1e-10
    assert_allclose(base.carrier_price, 1)


def test_the_three_accounts_close(after):
    found, network = books(after), after.economy.network
    values, data = found.outcome.values, network.data
    assert abs(found.walras_residual) < 1e-10
    used = values["pool_demand"].sum() + values["consumption"].sum() + data.demand.sum()
    assert values["supply"].sum() == pytest.approx(used, rel=1e-9)
    assert values["pool_demand"].sum() > values["input_use"].sum() + 1  # carriers' inputs are among them
    withheld = np.sum(values["gross_income"] - values["income"])
    assert withheld == pytest.approx(
        values["capital_value"] @ values["output"] + np.sum(values["price"] * data.demand)
    )
    work = np.sum(after.transport.work * after.economy_point.shipments)
    assert found.outcome.transport_bill == pytest.approx(found.carriage_sales + (0.3 + 0.1) * work, rel=1e-9)


def test_the_methods_agree_and_the_numeraire_does_not_matter(base, after):
    gain = books(base).equivalent_variation(books(after))
    assert_allclose(books(base).equivalent_variation(books(cheaper(base, method="iterate"))), gain, rtol=1e-7)
    other = richest(numeraire=PriceNumeraire)
    assert abs(other.economy_point.ledger["wage_level"] - 1) > 0.01
    assert_allclose(books(other).equivalent_variation(books(cheaper(other))), gain, rtol=1e-7)


def test_work_goes_to_the_regions_whose_tariffs_fall(after):
    values = books(after).outcome.values
    relative = values["service"][:, 1] / [1, 2, 3] * values["tariff"][:, 1] ** 3
    assert np.ptp(values["tariff"][:, 1]) > 1e-3
    assert_allclose(relative, relative[0])
    arriving = np.sum(values["shipments"][0] * after.transport.work[0], axis=0)
    assert_allclose(values["service"][:, 0], arriving)


def test_a_small_cut_is_worth_the_resources_that_it_saves_though_it_moves_investment(base):
    after, costs = cheaper(base, 1e-5), base.transport
    old, new = books(base), books(after)
    saved = np.sum(base.economy_point.shipments * costs.work) * 1e-5 * (1 + costs.time + costs.toll)
    tolls = new.outcome.values["tolls"] - old.outcome.values["tolls"]
    assert old.equivalent_variation(new).sum() == pytest.approx(saved + tolls, rel=1e-4)
    assert abs(old.saving_gain(new).sum()) > 0.01 * saved


def test_derivatives_match_finite_differences(after):
    rng = np.random.default_rng(0)
    state = after.moved_to(after.unknowns + rng.uniform(0, 0.03, after.unknowns.size))
    direction = rng.normal(size=state.unknowns.size)
    up, down = (state.moved_to(state.unknowns + step * direction).residual for step in (1e-7, -1e-7))
    assert_allclose(state.jvp(direction), (up - down) / 2e-7, rtol=1e-5, atol=1e-6)
