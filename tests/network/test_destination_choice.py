from dataclasses import replace

import numpy as np
import pytest

from fixedlink.errors import Log
from fixedlink.network.demand import Zones
from fixedlink.network.gravity import CostDecay, Purpose
from fixedlink.network.routes.choice_sets import Pairs
from fixedlink.network.routes.skims import FreeFlowPaths
from fixedlink.network.transport import ClassTraffic, Network
from fixedlink.network.trip_tables import GravityModel
from fixedlink.network.users import ONE_PERIOD, Choice
from fixedlink.numerics.ras import ras
from fixedlink.numerics.sparse_ras import Balanced, SparseCells
from tests.network.built import free_routes, hauliers, random_grid

ZONES = Zones(np.zeros(4, int), np.full(4, 0.25), np.array([3.0, 4, 5, 6]), 25.0, 1, tuple("ABCD"))
NO_PRICE, NO_TRADE = np.empty(0), np.zeros((0, 0, 0))


def choosers(seed, balanced):
    graph, links = random_grid(seed)
    rng, users = np.random.default_rng(seed), hauliers()
    purposes = tuple(
        Purpose("key", *rng.uniform(1e6, 4e6, (2, 4)), decay, balanced, True, homeward)
        for decay, homeward in ((CostDecay(1.5), 0), (CostDecay(0.3, 0.1), 0.5), (CostDecay(0, 0.2), 1))
    )
    paths = FreeFlowPaths(graph, links, users, ZONES.inner_costs(users).logsum, ZONES.inner_km)
    table = GravityModel(purposes).table(ZONES, paths, None, Log())
    routes = free_routes(graph, links, users, pairs=Pairs.where(table.pairs(paths.cost)))
    traffic = ClassTraffic(routes, table.demand(paths, routes.pairs, None))
    return Network(links, [traffic], ONE_PERIOD, Choice()), purposes, paths


@pytest.mark.parametrize("seed", range(4))
def test_the_skims_of_all_pairs_are_the_first_routes_costs(seed):
    network, _, paths = choosers(seed, True)
    routes = network.traffic[0].routes
    assert paths.cost[routes.pairs.origin, routes.pairs.destination] == pytest.approx(
        routes.reference_cost[0], 1e-12
    )


@pytest.mark.parametrize("balanced", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_derivatives_match_finite_differences_and_their_transposes(seed, balanced):
    network, rng = choosers(seed, balanced)[0], np.random.default_rng(seed)
    flows, d_flows = rng.uniform(0.2, 0.9, (2, network.congestion.empty().size))
    point, up, down = (network.skim(flows + h * d_flows, NO_PRICE).load(NO_TRADE) for h in (0, 1e-6, -1e-6))
    d_residual = point.linearise().skim(d_flows, NO_PRICE).load(NO_TRADE)
    assert d_residual == pytest.approx((up.residual - down.residual) / 2e-6, rel=1e-5, abs=1e-6)
    demand, logsum = network.traffic[0].demand, point.costs[0].logsum
    d_logsum, by_trips = rng.normal(size=(2, logsum.size))
    d_trips = point.demand[0].d_trips(d_logsum, ())
    more, less = (demand.at(logsum + h * d_logsum).trips for h in (1e-5, -1e-5))
    assert d_trips == pytest.approx((more - less) / 2e-5, 1e-6)
    assert point.demand[0].d_trips_transposed(by_trips)[0] @ d_logsum == pytest.approx(
        by_trips @ d_trips, 1e-9
    )


def test_with_an_exponential_decay_the_surplus_is_the_change_in_the_entropy_programme():
    network = choosers(0, True)[0]
    demand, before = network.traffic[0].demand, network.traffic[0].routes.reference_cost[0]
    demand = replace(demand, choices=demand.choices[2:])
    after, (choice,) = before * np.random.default_rng(0).uniform(0.05, 3, before.size), demand.choices

    def value(logsum):
        (cost,) = demand.by_cell(logsum)
        trips = choice.choose(cost).values
        return trips @ (cost + (np.log(trips) - choice.log_pull) / 0.2)

    surplus = demand.mean_trips((before, after), ()) @ (before - after)
    assert surplus == pytest.approx(value(before) - value(after), 1e-9)


@pytest.mark.parametrize("size", [30, 500])
def test_sparse_scaling_and_its_derivative_match_the_dense(size):
    rng = np.random.default_rng(size)
    place = np.sort(rng.uniform(0, size, size))
    apart = np.abs(place[:, None] - place)
    seed = (1 + apart) ** -2.5 * ((apart < 8) | (rng.random(apart.shape) < 0.05))
    made, drawn = rng.uniform(1, 2, (2, size))
    drawn *= made.sum() / drawn.sum()
    cells, d_log_seed = np.nonzero(seed), rng.normal(size=seed.shape)
    sparse = Balanced(SparseCells(*cells), np.log(seed[cells]), made, drawn, np.zeros(size))
    assert sparse.values == pytest.approx(ras(seed, made, drawn)[cells], 1e-9)
    more, less = (ras(seed * np.exp(h * d_log_seed), made, drawn)[cells] for h in (1e-4, -1e-4))
    assert sparse.derivative(d_log_seed[cells]) == pytest.approx((more - less) / 2e-4, rel=1e-5, abs=1e-7)
