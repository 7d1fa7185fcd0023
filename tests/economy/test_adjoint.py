"""The economy's transposes against their forward products: `y @ (J x) == (J' y) @ x`."""

from dataclasses import astuple

import numpy as np
import pytest

from fixedlink.economy import StaticEconomy
from fixedlink.economy.static.equilibrium import marginal_variation
from fixedlink.economy.static.system import standard_blocks
from fixedlink.exchange import Skims
from tests.economy.generated import improved
from tests.economy.test_combinations import random_trial
from tests.economy.test_gateways import port_case, to_port


def assert_transposes(economy, skims, seed):
    like = np.random.default_rng(seed).normal
    unknowns = 0.01 * like(size=economy.layout.size)
    point = economy.at(unknowns, skims)
    d_unknowns, d_skims = like(size=unknowns.size), Skims(*like(size=(3, *skims.logsum.shape)))
    by_residual, by_shipments = like(size=unknowns.size), like(size=point.shipments.shape)
    step, transposed = point.step(d_unknowns, d_skims, point.linear.values()), point.transposed()
    d_residual, d_shipments = point.jvp(d_unknowns, d_skims)
    d_ev = marginal_variation(point.ledger, step)
    forward = np.array([by_residual @ d_residual, np.vdot(by_shipments, d_shipments), d_ev])
    for weight in np.eye(3):
        by_unknowns, by_skims = transposed.back(weight[0] * by_residual, weight[1] * by_shipments, weight[2])
        backward = by_unknowns @ d_unknowns + np.vdot(astuple(by_skims), astuple(d_skims))
        assert backward == pytest.approx(weight @ forward, rel=1e-9)
    d_price = point.d_carrier_price(d_unknowns)
    by_price = like(size=d_price.size)
    assert transposed.through_carrier_price(by_price) @ d_unknowns == pytest.approx(
        by_price @ d_price, rel=1e-9
    )
    assert transposed.precondition(by_residual) @ d_unknowns == pytest.approx(
        by_residual @ point.precondition(d_unknowns), rel=1e-7
    )

    def ev_at(length):
        moved = Skims(*(np.array(astuple(skims)) + length * np.array(astuple(d_skims))))
        return (
            economy.equilibrium(unknowns, skims)
            .equivalent_variation(economy.equilibrium(unknowns + length * d_unknowns, moved))
            .sum()
        )

    assert d_ev == pytest.approx((ev_at(1e-7) - ev_at(-1e-7)) / 2e-7, rel=1e-5)


@pytest.mark.parametrize("seed", range(16))
def test_random_options_and_shocks(seed):
    case = random_trial(seed)
    benchmark = case.benchmark()
    economy = StaticEconomy(benchmark, standard_blocks(benchmark, shocks=case.shocks))
    assert_transposes(economy, improved(case.skims), seed)


@pytest.mark.parametrize("form", [None, "power", "linear"])
def test_gateways(form):
    case = port_case(form=form)
    economy = StaticEconomy(case.benchmark)
    assert_transposes(economy, to_port(economy.base_skims), 0)
