"""The published networks, against their best known solutions."""

from dataclasses import replace

import numpy as np
import pytest

from fixedlink.formats import read_demand, read_network
from fixedlink.network import Trips, assign
from tests.network.oracle import bpr_time, least_costs, relative_gap


def load(shared, name):
    network = read_network(shared / "tntp" / f"{name}_net.tntp")
    return network, read_demand(shared / "tntp" / f"{name}_trips.tntp", network.zone_ids)


def solve(roads, trips, gap):
    result = assign(roads, trips, gap=gap)
    checked = relative_gap(roads, [trips], result.vehicles, bpr_time(roads, result.flow))
    assert checked <= gap + 1e-14 and checked == pytest.approx(result.gap, abs=1e-13)
    return result


def beckmann(roads, trips, flow):
    fixed = roads.free_time + trips.toll_factor * roads.toll + trips.distance_factor * roads.length
    return flow @ (fixed + (bpr_time(roads, flow) - roads.free_time) / (roads.beta + 1))


@pytest.mark.parametrize(
    ("name", "factors", "objective", "has_flows"),
    [
        ("SiouxFalls", {}, 4231335.287107, True),
        ("Anaheim", {}, 1286032.171096, True),
        ("Barcelona", {}, 1265654.922032, True),
        ("Winnipeg", {}, 827911.494630, True),
        ("ChicagoSketch", {}, 16748438.600011, False),
        ("ChicagoSketch", {"distance_factor": 0.04, "toll_factor": 0.02}, 17313018.738748, True),
    ],
)
def test_objective_and_flows(shared, name, factors, objective, has_flows):
    network, matrix = load(shared, name)
    roads, trips = network.roads, Trips(matrix, **factors)
    result = solve(roads, trips, 1e-12)
    assert result.objective == pytest.approx(objective, rel=1e-9)
    assert beckmann(roads, trips, result.flow) == pytest.approx(objective, rel=1e-9)
    if has_flows:
        tail, head, flow, cost = np.loadtxt(shared / "tntp" / f"{name}_flow.tntp", skiprows=1).T
        ids = np.array(network.node_ids, float)
        assert np.array_equal([ids[roads.tail], ids[roads.head]], [tail, head])
        assert result.cost[0] == pytest.approx(cost, rel=1e-6)
        unique = roads.free_time * roads.alpha * roads.beta > 0  # where cost rises with flow
        assert result.flow[unique] == pytest.approx(flow[unique], abs=0.01)


@pytest.mark.slow
def test_austin(shared):
    network, matrix = load(shared, "Austin")
    result = solve(network.roads, Trips(matrix), 1e-8)
    assert result.objective == pytest.approx(12950559.36, rel=1e-7)
    assert beckmann(network.roads, Trips(matrix), result.flow) == pytest.approx(12950559.36, rel=1e-7)


def test_braess(shared):
    network, matrix = load(shared, "Braess")
    roads = network.roads
    cut = replace(roads, free_time=np.where((roads.tail == 2) & (roads.head == 3), np.inf, roads.free_time))
    for own, cost in [(roads, 92), (replace(network, roads=cut).open_roads(), 83)]:
        assert least_costs(own, solve(own, Trips(matrix), 1e-12).time)[0, 1] == pytest.approx(cost, rel=1e-9)
