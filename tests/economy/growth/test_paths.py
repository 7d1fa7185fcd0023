"""The model on arrays. No published figure exists, so all is by identity or by a second method."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import simpson, solve_bvp
from scipy.optimize import brentq

from fixedlink.economy.dynamic.growth.equations import Conditions, Parameters, fit
from fixedlink.economy.dynamic.growth.solver import (
    STEADY,
    GrowthSolver,
    Mesh,
    PathPoint,
    PathSystem,
    Start,
    welfare,
)
from fixedlink.errors import InputError

PAR = Parameters(
    capital_share=0.18,
    labour_share=0.32,
    local_input_share=0.2,
    local_final_share=0.45,
    variety_elasticity=8.0,
    adjustment_cost=4.0,
    technical_progress=0.015,
    time_preference=0.02,
    depreciation=0.05,
    intertemporal_elasticity=0.6,
)
INCOME = np.array([20.0, 50.0, 30.0])
ICEBERG = np.array([[1.02, 1.2, 1.35], [1.22, 1.02, 1.2], [1.3, 1.2, 1.02]])
POOLED = np.tile(INCOME[:, None] / INCOME.sum(), 3)
MIXED = np.array([[0.7, 0.2, 0.0], [0.3, 0.5, 0.1], [0.0, 0.3, 0.9]])
SAME = Conditions(np.zeros((3, 3)), np.zeros(3))
LINK = Conditions(-0.06 * np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]]), np.zeros(3))
RULES = ["stable_subspace", "steady_state", "steady_value", "steady_growth"]


def calibrate(parameters, income, iceberg, capital_owners=None):
    """`income` is each region's value added, and `iceberg` is `τ` by (origin, destination)."""
    names, local = [f"region {place + 1}" for place in range(len(income))], np.eye(len(income))
    pattern = iceberg ** (1 - parameters.variety_elasticity)
    return fit(parameters, names, income, pattern, local if capital_owners is None else capital_owners, local)


def solver(owners=None, end="stable_subspace", steps=None, **changes):
    return GrowthSolver(calibrate(replace(PAR, **changes), INCOME, ICEBERG, owners), end, steps)


def opened(model, horizon=60, opens=8, announced=0, baseline=None):
    return model.solve([SAME] * opens + [LINK] * (horizon + 1 - opens), announced, [opens], baseline)


def gains(model, horizon=60, announced=0):
    before = model.solve([SAME] * (horizon + 1))
    return welfare(before, opened(model, horizon, announced=announced), announced)


def test_without_a_shock_nothing_moves():
    path = solver(MIXED).solve([SAME] * 31)
    assert not path.logs.any()
    assert path.residual < 1e-13


@pytest.mark.parametrize("shocked", [False, True])
def test_with_its_trend_the_path_solves_the_equations_in_levels(shocked):
    """The equations are written afresh, with the trend in and with varieties and `τ` themselves."""
    chi, theta, beta, epsilon, sigma, zeta, progress, rho, delta, vartheta = vars(PAR).values()
    gamma = 1 - chi - theta - beta
    xi = theta * progress / (theta - (gamma + chi * (1 - epsilon)) / (sigma - 1))
    xi_c = xi * (1 + (1 - epsilon) / (sigma - 1))
    model = solver(MIXED)
    base, change = model.base, LINK if shocked else SAME
    path = model.solve([change] * 41)
    t = np.arange(41.0)[:, None]

    def levels(logs, thrift, t):
        p, g, capital, q = np.split(np.exp(logs), 4, axis=1)
        p = p * np.exp((xi_c * (1 - 1 / vartheta) - xi) * t)
        g = g * np.exp((xi_c * (1 - 1 / vartheta) - xi - xi / (sigma - 1)) * t)
        capital = capital * base.capital * np.exp(xi_c * t)
        q = q * (1 + zeta * (delta + xi_c)) * np.exp(-xi_c / vartheta * t)
        c = p**epsilon * g ** (1 - epsilon)
        # Inputs are `β M` and `γ p M / g`, and `φ` makes output the base year's.
        inputs = (capital / base.capital) ** chi * np.exp(theta * progress * t) * (p / g) ** gamma
        output = base.output * inputs ** (1 / (chi + theta))
        return p, g, c, capital, q, output, base.consumption * np.exp(thrift) * c**-vartheta

    p, g, c, capital, q, output, consumption = levels(path.logs[path.mesh.whole_years], path.thrift[0], t)
    rate = (q / c - 1) / zeta
    final = c * (consumption + rate * capital * (1 + zeta / 2 * rate))
    sales, demand = (1 - beta) * p * output - epsilon * final, gamma * p * output + (1 - epsilon) * final
    ease = base.trade / np.outer(base.sales, base.demand) * np.exp((1 - sigma) * change.iceberg)
    flows = (sales / p * p ** (1 - sigma))[:, :, None] * ease * (demand * g ** (sigma - 1))[:, None]
    assert_allclose(flows.sum(axis=1), demand, rtol=1e-10)
    assert_allclose(flows.sum(axis=2), sales, rtol=1e-10)

    def slope(x):
        return (x[:-4] - 8 * x[1:-3] + 8 * x[3:-1] - x[4:]) / 12

    assert_allclose(slope(capital), ((rate - delta) * capital)[2:-2], rtol=1e-5)
    arbitrage = (rho + delta) * q - chi * p * output / capital - c * zeta / 2 * rate**2
    assert_allclose(slope(q), arbitrage[2:-2], rtol=1e-5)
    spent = simpson(np.exp(-rho * t) * (c * consumption - theta * p * output), axis=0)
    left = np.exp(-rho * 40) * path.assets[40] * np.exp(xi_c * (1 - 1 / vartheta) * 40)
    assert_allclose(spent + left, MIXED @ (q[0] * capital[0]), rtol=1e-5)
    assert_allclose(consumption, path.trend[:, None] * path.yearly.consumption, rtol=1e-12)


def test_one_region_without_variety_is_the_ramsey_model():
    """Solved in real terms, with the Euler equation and no budget, by scipy."""
    par = replace(PAR, variety_elasticity=1e7)
    rise, zeta, delta, growth = 0.02, par.adjustment_cost, par.depreciation, par.technical_progress
    alpha, vartheta = par.capital_share / par.value_added_share, par.intertemporal_elasticity
    base = calibrate(par, np.ones(1), np.ones((1, 1)))
    path = GrowthSolver(base).solve([Conditions(np.zeros((1, 1)), np.array([rise]))] * 121, tolerance=1e-8)
    scale = np.exp(rise / par.value_added_share) / base.capital[0] ** alpha

    def consumption(capital, rate):
        return scale * capital**alpha - capital * rate * (1 + zeta * rate / 2)

    def motion(_, state):
        capital, rate = state
        c, q, d_capital = consumption(capital, rate), 1 + zeta * rate, (rate - delta - growth) * capital
        product = alpha * scale * capital ** (alpha - 1)
        # `ζ d_rate = (i + δ) q − product − ζ rate² / 2`, where `i = ρ + (growth + d_c / c) / ϑ`
        d_c = (product - rate * (1 + zeta * rate / 2)) * d_capital
        interest = par.time_preference + (growth + d_c / c) / vartheta
        push = (interest + delta) * q - product - zeta * rate**2 / 2
        return np.array([d_capital, push / (zeta + q * q * capital / (c * vartheta))])

    t = np.linspace(0, 400, 401)

    def ends(first, last):
        return [first[0] - base.capital[0], last[1] - delta - growth]

    found = solve_bvp(motion, ends, t, np.outer([base.capital[0], delta + growth], t**0), tol=1e-9)
    assert found.success
    capital, rate = found.sol(np.arange(121))
    assert capital[-1] > 1.05 * capital[0]
    assert_allclose(path.yearly.capital[:, 0], capital, rtol=1e-6)
    assert_allclose(path.yearly.consumption[:, 0], consumption(capital, rate), rtol=1e-6)


@pytest.mark.parametrize("regions", [1, 3, 12])
def test_there_are_as_many_stable_roots_as_regions(regions):
    rng = np.random.default_rng(regions)
    iceberg = 1 + rng.uniform(0.1, 0.4, (regions, regions)) * (1 - np.eye(regions))
    roots = GrowthSolver(calibrate(PAR, rng.uniform(1, 5, regions), iceberg)).roots
    assert (roots.real < 0).sum() == (roots.real > 0).sum() == regions


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"variety_elasticity": 2.2}, "no balanced path"),
        ({"intertemporal_elasticity": 3, "technical_progress": 0.04}, "wealth is then infinite"),
    ],
)
def test_parameters_without_a_stable_path_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        solver(**changes)


def test_a_balanced_path_from_which_capital_would_gather_is_refused():
    par = replace(PAR, variety_elasticity=2.09, local_final_share=0.8, technical_progress=0)
    with pytest.raises(InputError, match="1 stable roots for 3 regions"):
        GrowthSolver(calibrate(par, INCOME, ICEBERG**20))


def test_assets_sum_to_the_worth_of_capital_at_all_times():
    path = opened(solver(MIXED), 150, announced=3)
    worth = path.yearly.value * path.yearly.capital
    assert_allclose(path.assets.sum(axis=1), worth.sum(axis=1), rtol=1e-9)
    assert_allclose(path.assets[3], MIXED @ worth[3], rtol=1e-9)
    assert np.abs(path.assets[30] / (MIXED @ worth[30]) - 1).max() > 1e-3  # then regions lend and borrow
    assert max(path.errors.values()) < 1e-10


@pytest.mark.parametrize("rule", RULES[1:])
def test_the_stable_subspace_is_far_better_than_a_cruder_rule(rule):
    truth = opened(solver(), 400)

    def error(end, horizon=25):
        return np.abs(
            opened(solver(end=end), horizon).yearly.capital[:26] / truth.yearly.capital[:26] - 1
        ).max()

    assert error("stable_subspace") < error(rule) / 100
    assert error(rule, 200) < 1e-6


def test_a_short_horizon_barely_moves_welfare():
    assert_allclose(gains(solver(), 25).share, gains(solver(), 400).share, atol=3e-6)


def test_the_steady_state_depends_on_the_path():
    early, late = (opened(solver(), 80, opens).logs[STEADY] for opens in (1, 30))
    assert np.abs(early - late).max() > 1e-4


def test_what_jumps_at_the_announcement_and_at_the_opening():
    model = solver(steps=16)
    path = opened(model, 20, announced=3)

    def jump(year, of):
        """Extrapolate the instants of the step before, to its end."""
        row = path.mesh.whole_years[year]
        values = np.log(of(path.at(slice(row - 4, row + 1))))
        before = np.polyfit(path.mesh.times[row - 4 : row] - year, values[:4], 3)[-1]
        return np.abs(values[4] - before).max()

    def thrift(at):
        return at.consumption * at.price**PAR.intertemporal_elasticity

    for year in (3, 8):
        assert jump(year, lambda at: at.capital) < 1e-10
    for of in (thrift, lambda at: at.value):
        assert jump(3, of) > 1e-3
        assert jump(8, of) < 1e-10
    assert jump(8, lambda at: at.consumption) > 1e-3
    assert jump(8, lambda at: at.investment_rate) > 1e-3


def test_who_gains_depends_on_who_owns_the_capital():
    local, pooled = gains(solver()), gains(solver(POOLED))
    assert local.share[0] > local.share[1] > 0 > local.share[2]
    assert local.share[0] > pooled.share[0] + 5e-4
    assert local.share[2] < pooled.share[2] - 1e-4
    assert local.present_value.sum() == pytest.approx(pooled.present_value.sum(), rel=0.01)


def test_news_of_nothing_changes_nothing_on_a_moving_baseline():
    model = solver(MIXED)
    before = opened(model, 150)
    after = opened(model, 150, announced=12, baseline=before)
    assert np.abs(before.start(12).loans).max() > 0.01
    assert_allclose(after.yearly.consumption, before.yearly.consumption, rtol=1e-9)
    assert_allclose(after.yearly.capital, before.yearly.capital, rtol=1e-9)


def test_a_later_surprise_is_the_same_path_later():
    model = solver(MIXED)
    now, later = opened(model, 40, 5), opened(model, 47, 12, announced=7)
    assert_allclose(later.yearly.consumption[7:], now.yearly.consumption, rtol=1e-10)
    assert_allclose(later.yearly.consumption[:7], np.tile(model.base.consumption, (7, 1)), rtol=1e-14)


@pytest.mark.parametrize("elasticity", [0.6, 1.0])
def test_the_share_makes_households_indifferent(elasticity):
    model = solver(intertemporal_elasticity=elasticity, time_preference=0.06)
    before, after = model.solve([SAME] * 401), model.solve([LINK] * 401)

    def utility(path, region, share=0):
        consumption = (1 + share) * path.trend * path.yearly.consumption[:, region]
        felicity = np.log(consumption) if elasticity == 1 else consumption ** (1 - 1 / elasticity)
        return simpson(np.exp(-0.06 * np.arange(401)) * felicity)

    shares = [brentq(lambda s, r=r: utility(before, r, s) - utility(after, r), -0.5, 0.5) for r in range(3)]
    assert_allclose(welfare(before, after, 0).share, shares, rtol=1e-4)


def test_the_steps_error_is_small_and_of_order_six():
    drift = [Conditions(LINK.iceberg * min(year / 4, 1), np.zeros(3)) for year in range(21)]
    coarse, finer, finest = (
        solver(steps=steps).solve(drift, tolerance=1e-13).yearly.capital for steps in (1, 2, 8)
    )
    assert np.abs(coarse - finest).max() < 1e-8 * np.abs(finest - finest[0]).max()
    assert np.abs(coarse - finest).max() > 30 * np.abs(finer - finest).max()


@pytest.mark.parametrize("rule", RULES)
def test_the_preconditioner_inverts_the_jacobian_on_the_balanced_path(rule):
    model, mesh = solver(MIXED, rule), Mesh(12, 2, PAR.discount_rate)
    system = PathSystem(
        model.base, mesh, model._interpolate([SAME] * 13, [], mesh), Start(np.zeros(3), np.zeros(3))
    )
    wanted = np.random.default_rng(0).normal(size=12 * len(mesh.times) + 4)
    point = PathPoint(system, 0 * wanted, model._terminal, 0 * wanted, model._inverse(mesh))
    assert_allclose(point.jvp(point.precondition(wanted)), wanted, atol=1e-9)


def test_a_guess_of_another_horizon_leads_to_the_same_path():
    model, course = solver(), [SAME] * 8 + [LINK] * 33
    cold = model.solve(course, 2, [8])
    for horizon in (15, 70):
        warm = model.solve(course, 2, [8], guess=opened(model, horizon))
        assert_allclose(warm.logs, cold.logs, atol=1e-10)


def test_a_region_that_would_stop_making_tradables_is_refused():
    boom = Conditions(np.zeros((3, 3)), np.array([0.5, 0, 0]))
    with pytest.raises(InputError, match="region 1 would stop making tradables"):
        solver(local_final_share=0.8).solve([SAME] * 3 + [boom] * 40, openings=[3])
