from dataclasses import astuple, fields, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fixedlink.economy import StaticEconomy, equivalent_variation, solve
from fixedlink.economy.data import Gateways, Margin, between_regions
from fixedlink.economy.static.system import standard_blocks
from fixedlink.errors import InputError
from fixedlink.exchange import Skims, pair_price
from tests.economy.generated import (
    calibrated,
    improved,
    random_data,
    random_distance_km,
    random_skims,
    solve_with,
)

REGIONS, PLACES = 4, 6
FORMS = ("power", "exponential", "linear")
PORTS = Gateways(("port", "post"), np.array([3.0, 1.0]))


def port_data(seed=0, gateways=PORTS, **options):
    """More transport is exported, to pay for the carriage of the other exports."""
    data = random_data(seed, REGIONS, 4, **options)
    moved = np.array([0, 0, 0, 5e6])
    cells = data.accounts
    accounts = replace(cells, exports=cells.exports + moved, consumption=cells.consumption - moved)
    return replace(data, accounts=accounts, gateways=gateways)


def with_skims(data, skims=None, seed=0):
    return calibrated(data, skims or random_skims(seed, PLACES), random_distance_km(seed, PLACES))


def port_case(seed=0, form=None, **options):
    margin = form and Margin(form, np.full(4, 0.2 if form == "power" else 0.004))
    return with_skims(replace(port_data(seed, **options), margin=margin), seed=seed)


def to_port(skims, size=0.3):
    return improved(skims, size, (0, REGIONS))


def with_accounts(data, **cells):
    return replace(data, accounts=replace(data.accounts, **cells))


cases = st.builds(
    port_case,
    st.integers(0, 10_000),
    st.sampled_from([None, *FORMS]),
    taxes=st.booleans(),
    awkward=st.booleans(),
)
few = settings(max_examples=12)


@few
@given(cases)
def test_the_benchmark_solves_the_model_and_all_foreign_tonnes_are_sent(case):
    economy, nation, traffic = StaticEconomy(case.benchmark), case.data.accounts, case.data.traffic
    point = economy.at(economy.start(), case.skims)
    assert np.abs(point.residual).max() < 1e-12
    assert_allclose(point.shipments, case.trade.shipments, rtol=1e-12)
    assert_allclose(economy.carrier_price(economy.start()), np.ones(PLACES), rtol=1e-14)
    assert point.shipments[:, :REGIONS, REGIONS:].sum() == pytest.approx(traffic.per_money @ nation.exports)
    assert point.shipments[:, REGIONS:, :REGIONS].sum() == pytest.approx(traffic.per_money @ nation.imports)
    assert not point.shipments[:, REGIONS:, REGIONS:].any()
    assert_allclose(point.ledger["output"].sum(axis=0), nation.output, rtol=1e-12)
    assert point.ledger["export_earnings"] == pytest.approx(nation.exports.sum(), rel=1e-12)


@few
@given(cases)
def test_walras_law_and_the_carriers_bill_hold_after_a_shock(case):
    after = solve(case.benchmark, to_port(improved(case.skims), 0.6))
    assert abs(after.walras_residual) < 1e-11
    assert after.carriage_sales == pytest.approx(after.carriage_bought, rel=1e-12)


@few
@given(cases)
def test_derivatives_match_finite_differences(case):
    economy, rng, step = StaticEconomy(case.benchmark), np.random.default_rng(0), 1e-5
    unknowns, direction = rng.normal(0, [[0.1], [1]], (2, economy.layout.size))
    costs = np.array(astuple(to_port(case.skims)))
    d_costs, point = costs * rng.normal(size=costs.shape), economy.at(unknowns, Skims(*costs))
    for d_unknowns, d_skims in ((direction, None), (0 * direction, d_costs), (direction, d_costs)):
        moved = 0 if d_skims is None else d_skims
        up, down = (economy.at(unknowns + h * d_unknowns, Skims(*(costs + h * moved))) for h in (step, -step))
        d_residual, d_shipments = point.jvp(d_unknowns, None if d_skims is None else Skims(*d_skims))
        assert_allclose(d_residual, (up.residual - down.residual) / (2 * step), rtol=1e-6, atol=1e-8)
        expected = (up.shipments - down.shipments) / (2 * step)
        assert_allclose(d_shipments, expected, rtol=1e-6, atol=1e-8 * point.shipments.max())
    up, down = (economy.carrier_price(unknowns + h * direction) for h in (step, -step))
    assert_allclose(point.d_carrier_price(direction), (up - down) / (2 * step), atol=1e-8)


def test_gateways_that_cost_nothing_give_the_plain_model():
    data = replace(port_data(1), decay_form="exponential", decay=np.full(4, 0.02))
    skims = random_skims(1, PLACES)
    for cost in (skims.logsum, skims.carrier, skims.toll):
        cost[:, REGIONS:] = cost[:, :, REGIONS:] = 0
    home = between_regions(skims, REGIONS)
    found = solve(with_skims(data, skims).benchmark, improved(skims, 0.6))
    plain = solve(with_skims(replace(data, gateways=Gateways()), home).benchmark, improved(home, 0.6))
    for name in ("utility", "price", "trade", "exports", "imports", "exchange_rate"):
        assert_allclose(getattr(found, name), getattr(plain, name), rtol=1e-9)


@pytest.mark.parametrize("decay", [None, 0.0, 3.0])
def test_shares_follow_weight_and_cost(decay):
    case = port_case(gateways=replace(PORTS, decay=decay))
    sent, cost = case.trade.shipments[1], case.skims.logsum[1]
    power = case.data.decay[1] if decay is None else decay
    assert sent[2, 4] / sent[2, 5] == pytest.approx(3 * (cost[2, 4] / cost[2, 5]) ** -power)
    assert sent[4, 2] / sent[5, 2] == pytest.approx(3 * (cost[4, 2] / cost[5, 2]) ** -power)


@pytest.mark.parametrize("elasticity", [None, 0.0, 1.0, 8.0])
def test_traffic_shifts_between_gateways_by_the_documented_prices(elasticity):
    case = port_case(2, gateways=replace(PORTS, elasticity=elasticity))
    old, new, kappa = case.skims, to_port(case.skims, 0.6), case.data.traffic.per_money[0]
    found = solve(case.benchmark, new)
    price = np.r_[found.carrier_price, case.benchmark.gateways.flows.hinterland @ found.carrier_price]
    time = (new.logsum - new.carrier - new.toll)[0] - (old.logsum - old.carrier - old.toll)[0]
    charge = pair_price(price) * new.carrier[0] + new.toll[0] + time
    sigma = case.data.substitution.origins[0] if elasticity is None else elasticity
    for start, pairs in ((found.price[0, 0], np.s_[0, REGIONS:]), (found.exchange_rate, np.s_[REGIONS:, 0])):
        v = (start + kappa * charge[pairs]) / (1 + kappa * (old.carrier + old.toll)[0][pairs])
        growth = found.shipments[0][pairs] / case.trade.shipments[0][pairs]
        assert v[0] < v[1]
        assert growth[0] / growth[1] == pytest.approx((v[0] / v[1]) ** -sigma, rel=1e-10)


@pytest.mark.parametrize("form", FORMS)
def test_under_an_iceberg_the_margin_sets_the_gateways_shares_and_prices(form):
    case = port_case(2, form)
    economy, new = StaticEconomy(case.benchmark), to_port(case.skims, 0.6)
    new = Skims(new.logsum - new.toll + case.skims.toll, new.carrier, case.skims.toll)
    sent, sigma = economy.at(economy.start(), new).shipments[0], case.data.substitution.origins[0]
    laws = {
        "power": lambda z: z**0.2,
        "exponential": lambda z: np.exp(0.004 * z),
        "linear": lambda z: 1 + 0.004 * z,
    }
    for pairs in (np.s_[0, REGIONS:], np.s_[REGIONS:, 0]):
        was = laws[form](case.skims.logsum[0][pairs])
        base = case.trade.shipments[0][pairs]
        assert base[0] / base[1] == pytest.approx(3 * (was[0] / was[1]) ** (1 - sigma))
        growth = sent[pairs] / base
        was, now = (laws[form]((skims.logsum - skims.toll)[0][pairs]) for skims in (case.skims, new))
        assert growth[0] / growth[1] == pytest.approx((now[0] / was[0]) ** -sigma)


def test_a_better_road_to_the_port_raises_a_regions_foreign_trade_and_welfare():
    case = port_case(3, taxes=False)
    before, after = solve(case.benchmark, case.skims), solve(case.benchmark, to_port(case.skims))
    assert (after.exports[0, :2] > before.exports[0, :2]).all()
    assert (after.imports[0, :2] > before.imports[0, :2]).all()
    gain = equivalent_variation(before, after) / before.income
    assert gain[0] == gain.max() > 0


def test_ev_is_the_saving_and_the_change_in_the_terms_of_trade_to_first_order():
    case = port_case(5, taxes=False)
    economy, project = StaticEconomy(case.benchmark), to_port(case.skims, 1e-4)
    before, after = solve(case.benchmark, case.skims), solve(case.benchmark, project)
    saving = (case.skims.logsum - project.logsum) * before.shipments
    direct = saving.sum() + after.toll_revenue - before.toll_revenue
    price = pair_price(np.r_[after.carrier_price, economy.by_place(after.carrier_price)[REGIONS:]])
    dearer = (price - 1) * before.shipments * case.skims.carrier - saving
    at_border = np.sum(before.exports * (after.price - 1)) + dearer[:, :REGIONS, REGIONS:].sum()
    terms = at_border - case.data.accounts.exports.sum() * (after.exchange_rate - 1)
    assert terms < 0
    assert equivalent_variation(before, after).sum() == pytest.approx(direct + terms, rel=1e-3)


def all_imported(data, good=0):
    """Nothing of the good is sold at home, so its pools hold imports alone."""
    cells = data.accounts
    exports, imports = cells.exports.copy(), cells.imports.copy()
    exports[good], imports[good] = cells.output[good], imports[good] + cells.output[good] - exports[good]
    more = np.array([0, 0, 0, 2e7])
    return with_accounts(data, exports=exports + more, imports=imports, consumption=cells.consumption - more)


@pytest.mark.parametrize("alter", [lambda data: data, all_imported])
def test_nothing_depends_on_the_numeraire(alter):
    case = with_skims(alter(port_data(1)))
    skims = to_port(case.skims, 0.6)
    usual = solve(case.benchmark, skims)
    blocks = standard_blocks(case.benchmark, lambda ledger: ledger["factor_price"][1, 0] / 3)
    other = solve_with(case.benchmark, skims, blocks)
    assert abs(usual.walras_residual) < 1e-11
    for field in fields(usual):
        if isinstance(value := getattr(usual, field.name), np.ndarray | float):
            assert_allclose(getattr(other, field.name), value, rtol=1e-9, atol=1e-11)


def test_a_gateway_out_of_reach_is_not_used_and_a_region_with_none_is_refused():
    skims = random_skims(0, PLACES)
    skims.logsum[:, 1, 4] = skims.carrier[:, 1, 4] = np.inf
    after = solve(with_skims(port_data(), skims).benchmark, to_port(skims))
    assert not after.shipments[:, 1, 4].any()
    assert after.carriage_sales == pytest.approx(after.carriage_bought, rel=1e-12)
    skims.logsum[:, 1, 5] = np.inf
    with pytest.raises(InputError, match=r"class0 has no path to any gateway .* region1"):
        with_skims(port_data(), skims)


def test_exports_of_transport_must_cover_the_carriage_of_exports():
    data = port_data()
    moved = data.accounts.exports * [0, 0, 0, 1]
    data = with_accounts(
        data, exports=data.accounts.exports - moved, consumption=data.accounts.consumption + moved
    )
    with pytest.raises(InputError, match="exports only 0 of transport"):
        with_skims(data)


@pytest.mark.parametrize(("pair", "ends"), [((2, 5), "region2 to post"), ((5, 2), "post to region2")])
def test_a_delivered_price_below_zero_is_explained(pair, ends):
    case = port_case()
    logsum = case.skims.logsum.copy()
    logsum[(1, *pair)] -= 1e5
    with pytest.raises(InputError, match=rf"sectors\.good1\.per_unit.* from {ends}"):
        solve(case.benchmark, replace(case.skims, logsum=logsum))


def test_skims_between_regions_alone_leave_the_gateways_costs_as_they_were():
    case = port_case()
    expected = solve(case.benchmark, improved(case.skims)).shipments
    assert_allclose(solve(case.benchmark, improved(case.benchmark.skims)).shipments, expected, rtol=1e-12)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_derivative_outside_the_domain_prints_no_numerical_warning():
    case = port_case()
    economy = StaticEconomy(case.benchmark)
    point = economy.at(economy.start(), case.skims)
    assert np.isnan(point.jvp(np.full(economy.layout.size, np.nan), None)[0]).any()
