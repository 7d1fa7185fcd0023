from dataclasses import astuple, fields, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

from fixedlink.economy import StaticEconomy, equivalent_variation, solve
from fixedlink.economy.blocks import Ledger
from fixedlink.economy.ces import Nest
from fixedlink.economy.data import NationalAccounts
from fixedlink.economy.static.system import StaticPoint, standard_blocks
from fixedlink.errors import InputError
from fixedlink.exchange import Skims, pair_price
from tests.economy.generated import (
    calibrated,
    improved,
    random_case,
    random_data,
    random_distance_km,
    random_skims,
    solve_with,
)

cases = st.builds(
    random_case,
    seed=st.integers(0, 10_000),
    regions=st.integers(2, 6),
    sectors=st.integers(4, 6),
    classes=st.integers(0, 2),
    tolls=st.booleans(),
    foreign=st.booleans(),
    taxes=st.booleans(),
    awkward=st.booleans(),
)


def gain(benchmark, skims):
    return equivalent_variation(solve(benchmark, benchmark.skims), solve(benchmark, skims))


def scaled(skims, factor):
    return Skims(*(factor * cost for cost in astuple(skims)))


@given(cases)
def test_the_benchmark_solves_the_model(case):
    economy = StaticEconomy(case.benchmark)
    point = economy.at(economy.start(), case.skims)
    assert np.abs(point.residual).max() < 1e-12
    assert_allclose(point.shipments, case.trade.shipments, rtol=1e-13)
    assert_allclose(economy.carrier_price(economy.start()), 1, rtol=1e-14)
    nation = case.data.accounts
    final_demand = nation.consumption.sum() + nation.fixed_demand.sum()
    assert solve(case.benchmark, case.skims).income.sum() == pytest.approx(final_demand, rel=1e-12)
    assert not gain(case.benchmark, case.skims).any()


@given(cases)
def test_walras_law_and_the_carriers_bill_hold_after_a_shock(case):
    after = solve(case.benchmark, improved(case.skims, 0.6))
    assert abs(after.walras_residual) < 1e-11
    assert after.carriage_sales == pytest.approx(after.carriage_bought, rel=1e-12)


def test_the_walras_check_finds_a_leak():
    case = random_case()
    blocks = standard_blocks(case.benchmark)
    honest = blocks["transport"].act

    def leaky(ledger):
        honest(ledger)
        ledger.add("national_income", 1e-3 * case.benchmark.income.sum() * ledger["basket_price"])

    blocks["transport"].act = leaky
    assert solve_with(case.benchmark, case.skims, blocks).walras_residual == pytest.approx(1e-3, rel=0.3)


def test_a_solution_meets_the_documented_equations_written_out_plainly():
    case = random_case(3)
    base, new, accounts = case.benchmark, improved(case.skims, 0.6), case.benchmark.accounts
    found, sub, old = solve(base, new), case.data.substitution, case.skims
    p, q, w, e = found.price, found.pool_price, found.factor_price, found.exchange_rate

    def index(value, price, sigma):
        return (np.sum(value * price ** (1 - sigma)) / value.sum()) ** (1 / (1 - sigma))

    level, use, factors = found.output / accounts.output, accounts.fixed_demand.copy(), np.zeros(w.shape)
    for r, j in np.ndindex(p.shape):
        sigma, paid = sub.firms.nests[0].elasticity[j], accounts.factors[r, j]
        added = index(paid, w[r], sigma)
        cost = accounts.intermediate[r, j] @ q[r] + paid.sum() * added
        assert p[r, j] * (accounts.output - accounts.taxes)[r, j] == pytest.approx(cost, rel=1e-10)
        use[r] += level[r, j] * accounts.intermediate[r, j]
        factors[r] += level[r, j] * paid * (added / w[r]) ** sigma
    assert_allclose(factors, accounts.factors.sum(axis=1), rtol=1e-10)

    carrier_price, v, markup = pair_price(q[:, -1]), np.zeros(base.trade.shape), np.ones(base.trade.shape)
    basket = tolls = 0
    for i, (c, kappa) in enumerate(zip(base.traffic.users, base.traffic.per_money, strict=True)):
        time = (new.logsum - new.carrier - new.toll)[c] - (old.logsum - old.carrier - old.toll)[c]
        markup[i] += kappa * (old.carrier + old.toll)[c]
        v[i] = (p[:, i, None] + kappa * (carrier_price * new.carrier[c] + new.toll[c] + time)) / markup[i]
        tonnes = kappa * found.trade[i]
        use[:, -1] += ((tonnes * new.carrier[c]).sum(axis=0) + (tonnes * new.carrier[c]).sum(axis=1)) / 2
        basket, tolls = basket + np.sum(tonnes * time), tolls + np.sum(tonnes * new.toll[c])

    weight, sigma = base.income[:, 0] / base.income.sum(), sub.households.elasticity
    surplus = tolls - np.sum(q * base.operator_demand)
    earned = (w * factors).sum(axis=1) + (accounts.taxes * p * level).sum(axis=1)
    assert_allclose(found.income, earned + e * accounts.foreign_balance + weight * surplus, rtol=1e-10)
    for r, tastes in enumerate(accounts.consumption[:, 0]):
        price = index(tastes, q[r], sigma)
        utility = (found.income[r] - q[r] @ accounts.fixed_demand[r]) / price
        assert found.utility[r, 0] == pytest.approx(utility, rel=1e-10)
        use[r] += (utility + weight[r] * basket) * tastes / tastes.sum() * (price / q[r]) ** sigma
    use += base.operator_demand

    for s, i in np.ndindex(p.shape):
        delivered, imports = (base.trade * markup)[i, :, s], accounts.imports[s, i]
        home = index(delivered, v[i, :, s], sub.origins[i])
        pool = np.array([delivered.sum(), imports])
        assert q[s, i] == pytest.approx(index(pool, np.array([home, e]), sub.imports[i]), rel=1e-10)
        demand = use[s, i] / pool.sum() * (q[s, i] / np.array([home, e])) ** sub.imports[i]
        expected = base.trade[i, :, s] * demand[0] * (home / v[i, :, s]) ** sub.origins[i]
        assert_allclose(found.trade[i, :, s], expected, rtol=1e-10)
        assert found.imports[s, i] == pytest.approx(imports * demand[1], rel=1e-10)
        abroad = index(accounts.exports[:, i], p[:, i], sub.origins[i])
        exports = (
            accounts.exports[s, i] * (abroad / e) ** -sub.exports[i] * (abroad / p[s, i]) ** sub.origins[i]
        )
        assert found.output[s, i] == pytest.approx(found.trade[i, s].sum() + exports, rel=1e-10)


def test_ev_is_the_income_that_buys_the_new_utility_at_the_old_prices():
    case = random_case(3)
    base, sigma = case.benchmark, case.data.substitution.households.elasticity
    before, after = (solve(base, improved(case.skims, cut)) for cut in (0.2, 0.6))
    tastes = base.accounts.consumption[:, 0]
    price = np.average(before.pool_price ** (1 - sigma), axis=1, weights=tastes) ** (1 / (1 - sigma))
    needed = price * after.utility[:, 0] + np.sum(before.pool_price * base.accounts.fixed_demand, axis=1)
    assert_allclose(equivalent_variation(before, after), needed - before.income, rtol=1e-8)


@given(cases)
def test_derivatives_match_finite_differences(case):
    economy, rng, step = StaticEconomy(case.benchmark), np.random.default_rng(0), 1e-5
    unknowns, direction = rng.normal(0, [[0.1], [1]], (2, economy.layout.size))
    skims = improved(case.skims)
    costs = np.array(astuple(skims))
    d_costs = costs * rng.normal(size=costs.shape)
    point = economy.at(unknowns, skims)
    for d_unknowns, d_skims in ((direction, None), (0 * direction, d_costs), (direction, d_costs)):
        moved = 0 if d_skims is None else d_skims
        up, down = (economy.at(unknowns + h * d_unknowns, Skims(*(costs + h * moved))) for h in (step, -step))
        d_residual, d_shipments = point.jvp(d_unknowns, None if d_skims is None else Skims(*d_skims))
        assert_allclose(d_residual, (up.residual - down.residual) / (2 * step), rtol=1e-6, atol=1e-8)
        expected = (up.shipments - down.shipments) / (2 * step)
        assert_allclose(d_shipments, expected, rtol=1e-6, atol=1e-8 * point.shipments.max(initial=0))
    up, down = (economy.carrier_price(unknowns + h * direction) for h in (step, -step))
    assert_allclose(point.d_carrier_price(direction), (up - down) / (2 * step), atol=1e-8)


@pytest.mark.parametrize("awkward", [False, True])
@pytest.mark.parametrize("from_baseline", [False, True])
def test_ev_is_the_direct_benefit_to_first_order_in_an_undistorted_economy(awkward, from_baseline):
    case = random_case(5, foreign=False, taxes=False, awkward=awkward)
    baseline = scaled(case.skims, 1.4) if from_baseline else case.skims
    before, wider = solve(case.benchmark, baseline), []
    for size in (1e-1, 1e-2, 1e-3):
        project = improved(baseline, size)
        after = solve(case.benchmark, project)
        extra = pair_price(before.carrier_price) - 1
        saving = baseline.logsum - project.logsum + extra * (baseline.carrier - project.carrier)
        used = before.shipments > 0
        old, new = before.shipments[used], after.shipments[used]
        benefit = saving[used] @ ((new - old) / np.log1p((new - old) / old))
        direct = benefit + after.toll_revenue - before.toll_revenue
        wider.append(abs(equivalent_variation(before, after).sum() / direct - 1))
    assert wider[0] < 0.01
    assert wider[1] < wider[0] / 8
    assert wider[2] < wider[1] / 8


def test_taxes_give_a_wider_impact_that_does_not_vanish():
    case = random_case(5, foreign=False, tolls=False)
    project = improved(case.skims, 1e-4)
    benefit = np.sum((case.skims.logsum - project.logsum) * case.trade.shipments)
    assert 1e-3 < abs(gain(case.benchmark, project).sum() / benefit - 1) < 0.3


@pytest.mark.parametrize("foreign", [False, True])
@pytest.mark.parametrize("entry", ["factor_price", "price"])
def test_nothing_depends_on_the_numeraire(foreign, entry):
    case = random_case(1, foreign=foreign, awkward=True)
    skims = improved(case.skims, 0.6)
    usual = solve(case.benchmark, skims)
    blocks = standard_blocks(case.benchmark, lambda ledger: ledger[entry][1, 0] / 3)
    other = solve_with(case.benchmark, skims, blocks)
    for field in fields(usual):
        if (expected := getattr(usual, field.name)) is not None:  # these economies have no vintages
            assert_allclose(getattr(other, field.name), expected, rtol=1e-9, atol=1e-11)


def test_nothing_depends_on_the_money_unit():
    case, rate = random_case(2), 137.0
    data = replace(
        case.data,
        accounts=NationalAccounts(*(rate * cells for cells in astuple(case.data.accounts))),
        traffic=replace(case.data.traffic, per_money=case.data.traffic.per_money / rate),
    )
    other = calibrated(data, scaled(case.skims, rate), rate * random_distance_km(2, 4))
    expected = rate * gain(case.benchmark, improved(case.skims))
    assert_allclose(gain(other.benchmark, improved(other.skims)), expected, rtol=1e-7)


def test_nothing_depends_on_the_order_of_regions():
    case, order = random_case(2), np.array([2, 0, 3, 1])

    def shuffled(skims):
        return Skims(*(cost[:, order][:, :, order] for cost in astuple(skims)))

    data = replace(case.data, activity=case.data.activity[order])
    other = calibrated(data, shuffled(case.skims), random_distance_km(2, 4)[np.ix_(order, order)])
    expected = gain(case.benchmark, improved(case.skims))[order]
    assert_allclose(gain(other.benchmark, shuffled(improved(case.skims))), expected, rtol=1e-7)


def test_splitting_households_changes_nothing_in_all_and_owners_share_the_gain():
    case, part = random_case(4), np.array([0.3, 0.7])
    one, skims = case.benchmark, improved(case.skims)
    two = replace(
        one,
        labels=replace(one.labels, households=("poor", "rich")),
        accounts=replace(one.accounts, consumption=one.accounts.consumption * part[:, None]),
        ownership=csr_array(np.kron(one.ownership.toarray(), part[:, None])),
        local_share=one.local_share * part,
    )
    assert_allclose(solve(two, skims).utility, solve(one, skims).utility * part, rtol=1e-11)


def test_deep_trees_keep_the_accounts():
    data = random_data(6)
    firms = Nest(0.3, (2,), (Nest(0.0, (0, 1)), Nest(0.8, (4,), (Nest(1.0, (3, 5)),))))
    households = Nest(0.5, (3,), (Nest(2.0, (0, 1, 2)),))
    data = replace(data, substitution=replace(data.substitution, firms=firms, households=households))
    case = calibrated(data, random_skims(6, 4), random_distance_km(6, 4))
    assert abs(solve(case.benchmark, improved(case.skims, 0.6)).walras_residual) < 1e-11
    assert gain(case.benchmark, improved(case.skims))[:2].min() > 0


@pytest.mark.parametrize("factor", [0.5, 2.0, 5.0])
def test_large_shocks_converge_with_the_right_sign(factor):
    case = random_case(7, 8, 6, awkward=True)
    assert np.sign(gain(case.benchmark, scaled(case.skims, factor)).sum()) == np.sign(1 - factor)


@pytest.mark.parametrize("foreign", [False, True])
def test_one_region_gains_what_it_saves_and_its_change_in_the_terms_of_trade(foreign):
    case = random_case(0, 1, foreign=foreign, taxes=False, tolls=False)
    saving = 1e-3 * np.sum(case.skims.logsum * case.trade.shipments)
    after = solve(case.benchmark, scaled(case.skims, 0.999))
    terms = np.sum(after.exports * (after.price / after.exchange_rate - 1))
    assert gain(case.benchmark, scaled(case.skims, 0.999))[0] == pytest.approx(saving + terms, rel=1e-3)


def test_a_pair_that_sends_nothing_needs_no_path():
    data = random_data(0)
    data.activity[0, 0] = 0
    skims = random_skims(0, 4)
    expected = gain(calibrated(data, skims, random_distance_km(0, 4)).benchmark, scaled(skims, 0.9))
    for cost in (skims.logsum, skims.carrier, skims.toll):
        cost[0, 0] = np.inf
    found = gain(calibrated(data, skims, random_distance_km(0, 4)).benchmark, scaled(skims, 0.9))
    assert_allclose(found, expected, rtol=1e-9)


def test_a_delivered_price_below_zero_is_outside_the_domain_and_is_explained():
    case = random_case()
    economy, logsum = StaticEconomy(case.benchmark), case.skims.logsum.copy()
    logsum[1, 2, 3] -= 1e5
    skims = replace(case.skims, logsum=logsum)
    assert not np.isfinite(economy.at(economy.start(), skims).residual).all()
    with pytest.raises(InputError, match=r"sectors\.good1\.per_unit.* from region2 to region3"):
        solve(case.benchmark, skims)


def test_diagnose_names_the_worst_equation():
    case = random_case(awkward=True)
    economy = StaticEconomy(case.benchmark)
    logs = economy.layout.unpack(economy.start(), fill=0)
    logs["home_price"][2, 1] = 0.01
    assert "the price of good1 delivered to region2" in economy.diagnose(
        economy.layout.pack(logs), case.skims
    )


def test_the_preconditioner_is_linear_and_keeps_products_few(monkeypatch):
    case = random_case(0, 47, 24, awkward=True)
    point = StaticEconomy(case.benchmark).at(StaticEconomy(case.benchmark).start(), case.skims)
    a, b = np.random.default_rng(0).normal(size=(2, point.residual.size))
    assert_allclose(
        point.precondition(a + 2 * b), point.precondition(a) + 2 * point.precondition(b), atol=1e-8
    )
    calls, jvp = [], StaticPoint.jvp
    monkeypatch.setattr(StaticPoint, "jvp", lambda *args: calls.append(1) or jvp(*args))
    solve(case.benchmark, scaled(case.skims, 0.8))
    assert 0 < len(calls) < 50


def test_a_block_cannot_add_to_what_another_has_read():
    ledger = Ledger({}, random_skims(0, 2))
    assert ledger.total("tolls") == 0
    with pytest.raises(RuntimeError, match="out of order"):
        ledger.add("tolls", np.ones(()))
