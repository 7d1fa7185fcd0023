"""The derivatives of the choice of period, and of shares that differ by OD pair."""

from dataclasses import replace

import numpy as np
import pytest

from fixedlink.exchange import Skims, pair_price
from fixedlink.network.adjoint import TransposedLoad
from fixedlink.network.audit import carriers_bill, conservation_error
from fixedlink.network.links import Links
from fixedlink.network.period_choice import split_saving
from fixedlink.network.users import Choice
from tests.network.test_transport import PRICE, mixed_network


def pivoted(network, flows):
    periods = network.skim(flows, np.ones(3)).periods
    traffic = [
        replace(sent, period_pivot=each.logsums if sent.routes.users.period_elasticity else None)
        for sent, each in zip(network.traffic, periods, strict=True)
    ]
    return replace(network, traffic=traffic)


def states(elasticity, closure, choice=None, time_spread=0.0):
    """Return two networks, of which the second has a peak toll and may shut zone 0 in, and the shipments."""
    network, shipments = mixed_network(0, choice=choice, time_spread=time_spread)
    peak = np.random.default_rng(0).uniform(0.1, 0.9, 12)
    traffic = [
        replace(
            sent, routes=replace(sent.routes, users=replace(sent.routes.users, period_elasticity=elasticity))
        )
        for sent in network.traffic
    ]
    traffic[0] = replace(traffic[0], period_shares=np.array([peak, 1 - peak]))
    network = pivoted(replace(network, traffic=traffic), network.congestion.empty() + 0.3)
    links, tail = network.links, traffic[0].routes.modes[0].legs.graph.tail
    in_peak = replace(links, toll=3 * links.toll, open=links.open & ~(closure & (tail == 0)))
    return network, replace(network, links=Links.of_periods([in_peak, links])), shipments


CASES = {
    "shares by pair": (0.0, False),
    "choice": (-1.5, False),
    "closure": (-1.5, True),
    "ces and segments": (-0.7, True, Choice(mode="ces"), 0.7),
}


@pytest.fixture(params=CASES.values(), ids=CASES, scope="module")
def case(request):
    before, network, shipments = states(*request.param)
    return (
        before,
        network,
        np.random.default_rng(1).uniform(0.2, 0.6, before.congestion.empty().size),
        shipments,
    )


@pytest.mark.parametrize("by_mode", [False, True], ids=["price by region", "price by mode"])
def test_derivatives_match_finite_differences(case, by_mode):
    (_, network, flows, shipments), rng = case, np.random.default_rng(2)
    price = rng.uniform(0.9, 1.1, (2, 3, 3)) if by_mode else PRICE
    d_flows, d_price, d_shipments = (rng.normal(size=values.shape) for values in (flows, price, shipments))
    up, down = (
        network.skim(flows + h * d_flows, price + h * d_price).load(shipments + h * 1e6 * d_shipments)
        for h in (1e-6, -1e-6)
    )
    change = network.skim(flows, price).load(shipments).linearise().skim(d_flows, d_price)
    difference = (up.residual - down.residual) / 2e-6
    assert change.load(1e6 * d_shipments) == pytest.approx(difference, rel=1e-5, abs=1e-6)
    assert len(vars(change.skims)) == 3 + by_mode
    for name, slope in vars(change.skims).items():
        difference = (getattr(up.skims, name) - getattr(down.skims, name)) / 2e-6
        assert np.abs(difference).max() > 1e-4
        assert slope == pytest.approx(difference, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("weights", [(1, 0), (0, 1)], ids=["residual", "skims"])
def test_the_transpose(case, weights):
    (_, network, flows, shipments), rng = case, np.random.default_rng(3)
    linear = network.skim(flows, PRICE).load(shipments).linearise()
    d_flows, d_price, d_shipments = (rng.normal(size=values.shape) for values in (flows, PRICE, shipments))
    by_residual, by_skims = (
        weights[0] * rng.normal(size=flows.size),
        weights[1] * rng.normal(size=(3, 1, 3, 3)),
    )
    change = linear.skim(d_flows, d_price)
    forward = by_residual @ change.load(1e6 * d_shipments) + np.vdot(
        by_skims, list(vars(change.skims).values())
    )
    transposed = TransposedLoad(linear, by_residual)
    by_flows, by_price, _ = transposed.skim(Skims(*by_skims))
    backward = by_flows @ d_flows + by_price @ d_price + np.vdot(transposed.by_shipments, 1e6 * d_shipments)
    assert forward != 0 and backward == pytest.approx(forward, 1e-9)


def test_trips_bills_and_savings_add_up(case):
    before, network, flows, shipments = case
    old, new = (state.skim(flows, PRICE).load(shipments) for state in (before, network))
    assert conservation_error(new) < 1e-13
    assert carriers_bill(new) == pytest.approx(
        np.sum(pair_price(PRICE) * new.skims.carrier * shipments), 1e-12
    )
    for was, now in zip(old.periods, new.periods, strict=True):
        weight, whole = split_saving(was, now)
        saving = weight * np.nan_to_num(was.logsums - now.logsums, neginf=0) + whole
        assert saving.sum(axis=0) == pytest.approx(was.costs.logsum - now.costs.logsum, 1e-10)


def test_at_the_pivot_nobody_moves():
    chosen, fixed = (states(elasticity, False)[0] for elasticity in (-2.0, 0.0))
    first, second = (each.skim(each.congestion.empty() + 0.3, np.ones(3)) for each in (chosen, fixed))
    assert first.periods[0].share == pytest.approx(second.periods[0].share, 1e-12)
    assert np.array(first.costs) == pytest.approx(np.array(second.costs), 1e-12)
