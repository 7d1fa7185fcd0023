"""The appraisal's formulas on figures worked by hand, with nothing solved."""

import numpy as np
import pytest

from fixedlink.appraisal.account import Account, ClassAccount
from fixedlink.appraisal.benefit_stream import YearlyBenefits
from fixedlink.appraisal.cash_flow import CashFlow, worth_of


def test_the_wider_impact_is_what_ev_adds_to_the_benefit_of_trade_alone():
    freight = ClassAccount(70, 70, None, toll_revenue_change=10, from_trade=True)
    private = ClassAccount(30, 30, None, toll_revenue_change=5, from_trade=False)
    account = Account({"freight": freight, "private": private}, np.array([60.0, 25.0]), 1e4, 15)
    assert account.wider_impact == 60 + 25 + 15 - 80
    assert account.annual_benefit == 60 + 25 + 15 + 35


def test_the_first_benefit_cost_ratio_leaves_out_the_wider_impact():
    flow = CashFlow(
        year=np.array([2030, 2031]),
        building=np.array([100.0, 0]),
        running=np.array([0, 35.0]),
        residual_value=np.array([0, 10.0]),
        direct_benefit=np.array([0, 200.0]),
        external_benefit=np.array([0, 25.0]),
        wider_impact=np.array([0, 75.0]),
        discount_factor=np.array([1, 0.8]),
    )
    worth = worth_of(flow, 2031, wider_assessed=True)
    assert [worth.bcr, worth.bcr_with_wider, worth.npv] == pytest.approx([180 / 120, 240 / 120, 240 - 120])


def test_a_path_counts_the_capital_that_is_left_at_the_end_of_its_closing_year():
    opening_capital = np.array([0.0, 10, 30, 60])
    path = YearlyBenefits(2030, 2030, 2031, np.ones((3, 4)), opening_capital, growth=1.0)
    direct, _, wider = path.until(2032, np.arange(2030, 2034))
    assert (direct.tolist(), wider.tolist()) == ([1, 1, 1, 0], [1, 1, 1 + 60, 0])
