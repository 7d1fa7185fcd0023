import numpy as np
import pytest

import fixedlink
from fixedlink.coupling.routing import loading
from fixedlink.errors import Log
from fixedlink.study.prepare import prepare
from tests.study.generated import write_coupled
from tests.study.states import compared


def solved(study, overrides=None):
    return compared(fixedlink.read(study, overrides), "link")[1:]


@pytest.mark.parametrize("seed", range(3))
def test_the_whole_systems_derivative_matches_finite_differences(tmp_path, seed):
    _, state = solved(write_coupled(tmp_path, seed))
    rng = np.random.default_rng(seed)
    state = state.moved_to(state.unknowns + rng.uniform(0, 0.03, state.unknowns.size))
    direction = rng.normal(size=state.unknowns.size)
    up, down = (state.moved_to(state.unknowns + step * direction).residual for step in (1e-6, -1e-6))
    assert state.jvp(direction) == pytest.approx((up - down) / 2e-6, rel=1e-5, abs=1e-6)


def test_the_economys_price_of_carriage_reaches_the_choice_of_mode(tmp_path):
    _, state = solved(write_coupled(tmp_path))
    after = loading(state)
    at_base_prices = after.choose_modes(np.ones(3))[0][0].share
    assert np.abs(state.carrier_price - 1).max() > 1e-4
    assert np.abs(after.modes[0][0].share - at_base_prices).max() > 1e-6


@pytest.mark.parametrize("method", ["simultaneous", "iterate"])
@pytest.mark.parametrize(("capacity", "origins"), [(5, 4), (20, 25), (2000, 25)])
def test_heavy_congestion_and_eager_trade_converge(tmp_path, method, capacity, origins):
    overrides = {
        "solver.method": method,
        "economy.elasticities.origins": origins,
        "network.link_types.fast": {"speed_kph": 1000, "capacity": capacity, "cost_factor": 0.1},
        "network.link_types.local.capacity": 25,
    }
    assert max(state.largest_residual for state in solved(write_coupled(tmp_path), overrides)) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "hours", "spread"), [(9, 300, 3000), (27, 100, 300)])
def test_sharp_choices_on_links_many_times_over_capacity_converge(tmp_path, seed, hours, spread):
    overrides = {"network.hours_per_year": hours, "choice.route_spread": spread, "economy.sectors": {}}
    overrides["users.freight.demand"] = {"trips_per_head_per_year": 40, "decay": {"value": 1}}
    assert max(state.largest_residual for state in solved(write_coupled(tmp_path, seed), overrides)) < 1e-8


def test_an_empty_baseline_is_not_solved_again(tmp_path):
    prepared = prepare(fixedlink.read(write_coupled(tmp_path), {"baseline": {}}), Log())
    assert not prepared.transport.do_minimum_differs
