"""An economy under shocks keeps its blocks, whatever they are."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fixedlink.economy import StaticEconomy
from fixedlink.economy.blocks import Block
from fixedlink.economy.shocks import NO_SHOCKS, Shock, Shocks
from fixedlink.economy.static import system
from fixedlink.economy.static.system import standard_blocks
from tests.economy.generated import random_case
from tests.economy.test_combinations import OPTIONS, trial
from tests.study.generated import outcome, write_coupled


class Waste(Block):
    """Uses up baskets, which all households pay for. The amount grows with the shocks to productivity."""

    def __init__(self, amount):
        self._amount, self._wasted = amount, 0.0

    def set_shocks(self, shocks):
        self._wasted = self._amount * len(shocks.productivity)

    def act(self, ledger):
        ledger.add("basket_demand", np.asarray(self._wasted))
        ledger.add("national_income", -self._wasted * ledger["basket_price"])


def residual(economy):
    unknowns = np.random.default_rng(0).normal(0, 0.02, economy.layout.size)
    return economy.at(unknowns, economy.base_skims).residual


@pytest.mark.parametrize("seed", range(3))
def test_shocks_act_as_if_the_blocks_were_built_with_them_and_leave_the_original_alone(seed):
    case = trial(seed, frozenset(OPTIONS))
    benchmark = case.benchmark()
    economy = StaticEconomy(benchmark)
    before, shocked = residual(economy), economy.with_shocks(case.shocks)
    built = StaticEconomy(benchmark, standard_blocks(benchmark, shocks=case.shocks))
    assert np.isfinite(before).all() and np.abs(residual(built) - before).max() > 1e-3
    assert_array_equal(residual(shocked), residual(built))
    assert_array_equal(residual(economy), before)
    assert_array_equal(residual(shocked.with_shocks(NO_SHOCKS)), before)


def test_a_custom_block_and_numeraire_survive_a_shock():
    benchmark, shocks = random_case().benchmark, Shocks(productivity=(Shock(1.05, regions=(0,)),))
    amount = 1e-4 * benchmark.income.sum()
    blocks = standard_blocks(benchmark, lambda ledger: ledger["factor_price"][1, 0] / 3)
    custom, standard = (
        system.settle(economy.with_shocks(shocks), benchmark.skims, 1e-12).ledger
        for economy in (StaticEconomy(benchmark, {"waste": Waste(amount)} | blocks), StaticEconomy(benchmark))
    )
    assert custom["factor_price"][1, 0] == pytest.approx(3)
    assert standard["utility"].sum() - custom["utility"].sum() == pytest.approx(amount, rel=0.1)


def test_a_project_with_shocks_keeps_a_custom_block(tmp_path, monkeypatch):
    study = write_coupled(tmp_path)
    shock = {"projects.link.productivity": [{"multiply": 1.01}]}
    usual = outcome(study, shock).summary["ev"]
    amount = usual / 10

    def with_waste(benchmark, **options):
        return {"waste": Waste(amount)} | standard_blocks(benchmark, **options)

    monkeypatch.setattr(system, "standard_blocks", with_waste)
    assert usual - outcome(study, shock).summary["ev"] == pytest.approx(amount, rel=0.1)
