"""Each transpose against its forward product: `y @ (J x) == (J' y) @ x` for random `x` and `y`."""

import numpy as np
import pytest

from fixedlink.exchange import Skims
from fixedlink.network.adjoint import TransposedLoad
from fixedlink.network.mode_choice import PairCosts
from fixedlink.network.users import Choice
from tests.network.test_transport import PRICE, mixed_network

CHOICES = [Choice(), Choice(route="plain_logit"), Choice(mode="ces"), Choice(mode="delivered_ces")]


@pytest.fixture(params=[*zip(range(4), CHOICES, [0] * 4, strict=True), (0, Choice(), 0.7)], scope="module")
def linear(request):
    seed, choice, time_spread = request.param
    network, shipments = mixed_network(seed, choice=choice, time_spread=time_spread)
    flows = np.random.default_rng(seed).uniform(0.2, 0.9, network.congestion.empty().size)
    return network.skim(flows, PRICE).load(shipments).linearise()


@pytest.fixture
def like():
    rng = np.random.default_rng(0)
    return lambda values: rng.normal(size=np.shape(values))


def same(number):
    assert number != 0
    return pytest.approx(number, rel=1e-9)


def test_demand(linear, like):
    loading = linear.loading
    by_class = loading.network.by_class(like(loading.shipments))
    for demand, costs, d_shipments in zip(loading.demand, loading.costs, by_class, strict=True):
        d_logsum, by_trips = like(costs.logsum), like(costs.logsum)
        by_logsum, by_shipments = demand.d_trips_transposed(by_trips)
        forward = by_trips @ demand.d_trips(d_logsum, d_shipments)
        assert by_logsum @ d_logsum + np.vdot(by_shipments, d_shipments) == same(forward)


def test_choice_of_mode(linear, like):
    choice, modes = linear.loading.modes[1][0], linear.loading.mode_costs[1][0]
    d_modes, d_markup = PairCosts(*like(modes)), like(choice.work())
    by_costs, by_share = PairCosts(*like(choice.costs)), like(choice.share)
    d_costs, d_share = choice.d_choice(d_modes, d_markup)
    by_modes, by_markup = choice.d_choice_transposed(by_costs, by_share)
    forward = np.vdot(by_costs, d_costs) + np.vdot(by_share, d_share)
    assert np.vdot(by_modes, d_modes) + np.vdot(by_markup, d_markup) == same(forward)


def test_link_delays_to_pair_costs_and_to_flows(linear, like):
    for cell, slopes in linear.routes.items():
        d_delay, by_pce = like(linear.loading.delay_hours[0]), like(linear.loading.delay_hours[0])
        d_costs, d_share = slopes.d_choice(d_delay)
        by_costs, d_trips = PairCosts(*like(d_costs)), 1e6 * like(d_costs.logsum)
        assert slopes.d_choice_transposed(by_costs) @ d_delay == same(np.vdot(by_costs, d_costs))
        by_trips, by_delay = slopes.d_load_transposed(
            linear.loading.routes[cell].routes.slowed_pce.T @ by_pce
        )
        assert by_trips @ d_trips + by_delay @ d_delay == same(by_pce @ slopes.d_load(d_trips, d_share))


@pytest.mark.parametrize("weights", [(1, 0), (0, 1)], ids=["residual", "skims"])
def test_both_steps(linear, like, weights):
    loading = linear.loading
    d_flows, d_price, d_shipments = like(loading.unknowns), like(PRICE), 1e6 * like(loading.shipments)
    by_residual, by_skims = weights[0] * like(d_flows), weights[1] * like([d_shipments] * 3)
    change = linear.skim(d_flows, d_price)
    forward = by_residual @ change.load(d_shipments) + np.vdot(by_skims, list(vars(change.skims).values()))
    transposed = TransposedLoad(linear, by_residual)
    by_flows, by_price, _ = transposed.skim(Skims(*by_skims))
    backward = by_flows @ d_flows + by_price @ d_price + np.vdot(transposed.by_shipments, d_shipments)
    assert backward == same(forward)
