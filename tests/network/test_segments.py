"""A lognormal value of time, against its closed forms. test_transport.py has the derivatives."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.special import expit, ndtr, ndtri
from scipy.stats import lognorm

from fixedlink.errors import InputError
from fixedlink.network.audit import carriers_bill, conservation_error
from fixedlink.network.routes.choice_sets import first_routes
from fixedlink.network.users import Choice, Mode, UserClass, Vehicle, lognormal_segments
from tests.network.built import CAR, DRIVERS, RAIL, free_loading, free_routes, network_of, one_pair
from tests.network.test_transport import mixed_network

SPREAD = 0.6
VALUES = lognorm(SPREAD, scale=np.exp(-(SPREAD**2) / 2))
TOLLS = VALUES.ppf(np.linspace(0.05, 0.98, 32))


@pytest.mark.parametrize("spread", [1e-9, 0.6, 2.0])
@pytest.mark.parametrize("count", [2, 6, 50])
def test_segments_keep_everyone_and_the_mean(spread, count):
    share, value = lognormal_segments(14.0, spread, count)
    assert (share.sum(), share @ value) == approx((1, 14), 1e-14)
    assert share.min() > 0 and np.diff(value).min() > 0


def test_each_segment_has_the_mean_of_its_slice_by_quadrature():
    share, value = lognormal_segments(1.0, SPREAD, 4)
    cuts = VALUES.ppf(np.r_[0, np.cumsum(share[:-1]), 1])
    assert value == approx([VALUES.expect(lb=cuts[k], ub=cuts[k + 1], conditional=True) for k in range(4)])


def toll_road(toll, route, count):
    """Return the share and the benefit of a toll road of 3 hours beside a free one of 4."""
    graph, links = network_of(2, [(0, 2, 0), (3, 1, 0), (2, 3, 4), (2, 3, 3, {"toll": float(toll)})])
    users = replace(DRIVERS, value_of_time_spread=SPREAD, value_of_time_segments=count)
    choice = Choice(route=route)
    loading = free_loading(links, free_routes(graph, links, users, choice, one_pair(graph)), choice)
    return loading.flow_pce_h[0, 3], 4 - loading.costs[0].logsum[0] + loading.costs[0].toll[0]


@pytest.mark.parametrize(("count", "error"), [(6, 0.125), (12, 0.065)])
def test_a_toll_road_in_user_equilibrium_is_as_near_the_closed_form_as_the_manual_says(count, error):
    """Those whose hour is worth more than the toll take it, and the benefit is what their hours are worth."""
    z = ndtri(VALUES.cdf(TOLLS))
    share, benefit = np.transpose([toll_road(toll, "equilibrium", count) for toll in TOLLS])
    assert share == approx(ndtr(-z), abs=error)
    assert benefit == approx(ndtr(SPREAD - z), abs=error)


def test_a_toll_road_under_a_logit_is_near_the_integral_over_all_values_of_time():
    def exact(toll):
        return VALUES.expect(lambda value: expit(30 * (value - toll) / min(4 * value, 3 * value + toll)))

    tolls = TOLLS[::4]
    assert [toll_road(toll, "plain_logit", 6)[0] for toll in tolls] == approx([*map(exact, tolls)], abs=0.03)


def test_with_carriers_prices_by_mode_the_bill_adds_up_and_the_work_has_its_derivative():
    network, shipments = mixed_network(1, time_spread=0.7)
    rng = np.random.default_rng(0)
    flows = rng.uniform(0.2, 0.6, network.congestion.empty().size)
    price, d_price, d_flows = rng.uniform(0.8, 1.2, (2, 3, 3)), rng.normal(size=(2, 3, 3)), flows - 0.4
    loading = network.skim(flows, price).load(shipments)
    assert conservation_error(loading) < 1e-13
    assert carriers_bill(loading) == approx(np.sum(price * loading.skims.work * shipments), 1e-12)
    up, down = (network.skim(flows + h * d_flows, price + h * d_price).skims.work for h in (1e-6, -1e-6))
    assert loading.linearise().skim(d_flows, d_price).skims.work == approx((up - down) / 2e-6, 1e-5, 1e-8)


def test_a_pair_with_a_route_for_only_some_segments_is_refused():
    """The only railway is a token part of the free way, and most of the tolled one."""
    rows = [(0, 2, 0), (4, 1, 0), (2, 3, 1, {"layer": RAIL, "km": 10.0})]
    rows += [(3, 4, 2, {"km": 100.0}), (3, 4, 1, {"km": 1.0, "toll": 1.0})]
    graph, links = network_of(2, rows, terminals=(2, 3))
    users = UserClass("rail", 1.0, (Mode("rail", (CAR, Vehicle(1, (RAIL,)), CAR)),), value_of_time_spread=0.6)
    with pytest.raises(InputError, match=r"users\.rail\.value_of_time_spread: 1 OD pairs"):
        first_routes(graph, links, users, one_pair(graph), nested=True)
