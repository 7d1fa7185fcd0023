from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from fixedlink.economy import calibrate, estimate_trade
from fixedlink.economy.calibration.gravity import TradeGravity, by_area
from fixedlink.economy.data import ObservedTrade
from fixedlink.errors import InputError, Log
from tests.economy.generated import random_case, random_data, random_distance_km, random_skims

REGIONS = 12
COST, DISTANCE = random_skims(0, REGIONS).logsum, random_distance_km(0, REGIONS)


def estimate(data, log=None):
    return estimate_trade(data, COST, DISTANCE, log or Log())


def to_fit(data, value, area):
    observed = ObservedTrade(np.array([by_area(flows, area) for flows in value]), area)
    return replace(data, decay=np.full(len(value), np.nan), observed=observed)


@pytest.mark.parametrize("area", [np.arange(REGIONS), np.arange(REGIONS) % 3])
@pytest.mark.parametrize(("form", "scale"), [("power", 1), ("exponential", 0.01)])
@pytest.mark.parametrize("own_trade_seen", [True, False])
def test_the_fit_recovers_a_known_decay(area, form, scale, own_trade_seen):
    truth = random_data(0, REGIONS, awkward=True)
    truth = replace(truth, decay_form=form, decay=scale * truth.decay)
    data = to_fit(truth, 7 * estimate(truth).value, area)
    if not own_trade_seen:
        data.observed.value[:, *np.diag_indices(area.max() + 1)] = np.nan
    found = estimate(data)
    assert_allclose(found.decay, truth.decay, rtol=1e-8)
    assert found.fitted.all() and not found.at_bound.any()


def test_the_fit_maximises_the_poisson_likelihood_of_noisy_trade():
    rng, area = np.random.default_rng(0), np.arange(REGIONS) // 3
    supply = rng.uniform(1, 5, REGIONS)
    model = TradeGravity(supply, supply[::-1], DISTANCE, "power")
    observed = rng.poisson(20 * by_area(model.trade(1.7), area)).astype(float)

    def loss(decay):
        return -np.sum(observed * np.log(by_area(model.trade(decay), area)))

    best = minimize_scalar(loss, bounds=(0, 6), options={"xatol": 1e-8}).x
    assert model.fit(observed, area) == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("form", ["power", "exponential"])
def test_a_good_that_does_not_trade_stops_at_the_bound_with_a_note(form):
    data, log = replace(random_data(0, REGIONS), activity=np.ones((REGIONS, 4)), decay_form=form), Log()
    found = estimate(to_fit(data, np.tile(np.eye(REGIONS), (4, 1, 1)), np.arange(REGIONS)), log)
    assert found.at_bound.all()
    assert form != "power" or (found.decay == 6).all()
    assert "upper bound" in log.notes[0].text


def test_trade_that_rises_with_cost_gets_a_warning():
    log = Log()
    found = estimate(
        to_fit(random_data(0, REGIONS), np.tile(DISTANCE**3, (4, 1, 1)), np.arange(REGIONS)), log
    )
    assert not found.decay.any()
    assert log.notes[0].kind == "warning"


def test_one_group_cannot_show_a_decay():
    data = random_data(0, REGIONS)
    with pytest.raises(InputError, match=r"economy\.decay\.value\.good0"):
        estimate(to_fit(data, estimate(data).value, np.zeros(REGIONS, int)))


@pytest.mark.parametrize(("cost", "words"), [(np.inf, "has no path"), (0, "travels at no cost")])
def test_unusable_costs_name_the_class_and_the_pair(cost, words):
    costs = COST.copy()
    costs[1, 2, 5] = cost
    with pytest.raises(InputError, match=f"users.class1 {words} .* region2 to region5"):
        estimate_trade(random_data(0, REGIONS), costs, DISTANCE, Log())


def test_the_freight_bill_moves_between_rows_and_changes_no_buyers_total():
    case = random_case(1, awkward=True)
    old, new = case.trade.accounts, case.benchmark.accounts
    assert_allclose(new.intermediate.sum(axis=2), old.intermediate.sum(axis=2), rtol=1e-12)
    assert_allclose(new.consumption.sum(axis=2), old.consumption.sum(axis=2), rtol=1e-12)
    assert (new.fixed_demand == old.fixed_demand).all()
    assert ((new.intermediate == 0) == (old.intermediate == 0)).all()
    bill = np.sum(case.trade.shipments * (case.skims.carrier + case.skims.toll), axis=(0, 1))
    assert_allclose((old.use - new.use)[:, -1], bill, rtol=1e-10)
    assert_allclose((new.use - old.use)[:, :2].sum(axis=1), bill, rtol=1e-10)
    tolls = np.sum(case.trade.shipments * case.skims.toll)
    assert case.benchmark.operator_demand.sum() == pytest.approx(tolls, rel=1e-12)


def test_a_freight_bill_beyond_a_regions_purchases_names_the_region_amounts_and_key():
    case = random_case()
    carrier = case.skims.carrier.copy()
    carrier[1, :, 2] *= 1000
    bought = case.trade.accounts.use[2, -1] - case.trade.accounts.fixed_demand[2, -1]
    with pytest.raises(
        InputError, match=rf"sectors\.good1\.per_unit.* region2 .* only {bought:,.0f} of transport"
    ):
        calibrate(case.data, case.trade, replace(case.skims, carrier=carrier), Log())


def test_a_good_bought_only_in_fixed_amounts_cannot_bear_a_bill():
    data = random_data(0, REGIONS)
    nation = data.accounts
    nation.fixed_demand[0] += nation.consumption[0] + nation.intermediate[0].sum()
    nation.factors[0] += nation.intermediate[0]
    nation.consumption[0] = nation.intermediate[0] = 0
    with pytest.raises(InputError, match=r"sectors\.good0\.per_unit.*only fixed amounts"):
        calibrate(data, estimate(data), random_skims(0, REGIONS), Log())


def test_a_region_that_does_not_use_a_good_runs_down_no_stocks_of_it():
    data, log = random_data(0, REGIONS, awkward=True), Log()
    data.activity[3, 1:] = 0
    data.accounts.factors[0, 0] += data.accounts.intermediate[1, 0]
    data.accounts.exports[1] += data.accounts.intermediate[1, 0]
    data.accounts.intermediate[1, 0] = 0
    use = estimate(data, log).accounts.use
    assert use[3, 1] == 0 and use.min() >= 0
    assert "negative final demand for good1" in log.notes[0].text
