"""Slips in the central formulas, and the means to run a test with one of them made. See test_breaks.py.

Each test runs in a new process, which imports the altered source from memory. Its kernels run as plain
Python, so numba's cache is neither read nor written. A test that starts another process sees no slip there.
"""

import io
import multiprocessing
import os
import sys
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from importlib.machinery import SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).resolve().parents[1]
START_METHOD = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"
LIBRARIES = ["geopandas", "hypothesis", "numba", "pydantic.main", "pyogrio", "pytest", "scipy.integrate"]
"""Imported once, by the server that forks the processes."""
TIMEOUT_SECONDS = 120


class Break(NamedTuple):
    file: str
    right: str
    wrong: str
    test: str
    """The node id, within tests/, of one test that is quick without compiled kernels."""


# Slips that someone might make, most of which leave a model that converges.
BREAKS = {
    "link time": Break(
        "network/delay.py",
        "v = max(preload + flow, 0.0)",
        "v = max(flow, 0.0)",
        "network/test_delay.py::test_value_slopes_and_integral[0.3-bpr-0.15-4]",
    ),
    "generalised cost": Break(
        "network/routes/legs.py",
        "toll=toll / load,",
        "toll=toll,",
        "network/test_choice.py::test_mode_logit_and_every_part_of_cost_by_hand",
    ),
    "ferry wait": Break(
        "supply/layout.py",
        'of("headway_hours") / 2',
        'of("headway_hours")',
        "study/test_by_hand.py::test_a_bridge_that_replaces_a_ferry",
    ),
    "route logsum": Break(
        "network/routes/forks.py",
        "least - scales.scale[top] * np.log(total)",
        "least - scales.scale[top] * (total - 1)",
        "network/test_choice.py::test_nested_logit_by_hand",
    ),
    "crossing routes": Break(
        "network/routes/knots.py",
        "/ scale[member] - 1",
        "/ scale[member]",
        "network/test_knots.py::test_a_knot_is_the_least_of_its_programme_by_a_general_solver[0]",
    ),
    "mode logsum": Break(
        "network/mode_choice.py",
        "least - scale * np.log(total)",
        "least - scale * np.log(total / weight.sum())",
        "network/test_choice.py::test_mode_logit_and_every_part_of_cost_by_hand",
    ),
    "carried routes": Break(
        "network/extension.py",
        "np.diff(old_arc, prepend=-1), -1, np.arange(arc.size) - 1)",
        "np.diff(old_arc, prepend=-1), -1, -1)",
        "network/test_extension.py::test_carried_routes_use_every_piece_and_keep_their_costs_and_flows",
    ),
    "transpose": Break(
        "network/adjoint.py",
        "(by_pair_price.sum(axis=0) + by_pair_price.sum(axis=1)) / 2",
        "by_pair_price.sum(axis=1)",
        "network/test_adjoint.py::test_both_steps[linear3-skims]",
    ),
    "scales in a link's value": Break(
        "network/free_flow_slopes.py",
        "by_leaf += _through_scales(",
        "by_leaf += 0 * _through_scales(",
        "study/test_link_values.py::test_a_delay_widens_the_choice_between_two_roads",
    ),
    "price of carriage": Break(
        "exchange.py",
        "(carrier_price[:, None] + carrier_price[None, :]) / 2",
        "carrier_price[:, None] + 0 * carrier_price[None, :]",
        "economy/test_static.py::test_a_solution_meets_the_documented_equations_written_out_plainly",
    ),
    "CES": Break(
        "economy/ces.py",
        "power, log_index, spread = 1 - sigma[b, 0],",
        "power, log_index, spread = sigma[b, 0] - 1,",
        "economy/test_ces.py::test_the_kernels_match_the_plain_equations_in_value_and_derivative",
    ),
    "time in the delivered price": Break(
        "economy/static/trade.py",
        "np.ascontiguousarray(logsum - self._base_time)",
        "np.ascontiguousarray(logsum - 0.99 * self._base_time)",
        "economy/test_armington.py::test_the_trade_block_matches_the_equations_under_every_form_of_trade_cost[None-None]",
    ),
    "delivered price": Break(
        "economy/armington.py",
        "/ benchmark_markup(per_money, base_bill)",
        "/ benchmark_markup(per_money, charge)",
        "economy/test_armington.py::test_the_equations_give_a_case_worked_by_hand",
    ),
    "Armington shares": Break(
        "economy/armington.py",
        "shares(base_trade * markup, _ORIGIN)",
        "shares(base_trade, _ORIGIN)",
        "economy/test_armington.py::test_the_equations_give_a_case_worked_by_hand",
    ),
    "compiled delivered price": Break(
        "economy/static/trade_kernels.py",
        "price = (mill * melt[s] + k * charge[s]) / markup",
        "price = (mill + k * charge[s]) * melt[s] / markup",
        "economy/test_armington.py::test_the_kernels_match_the_equations[True-True-by library-448]",
    ),
    "equivalent variation": Break(
        "economy/static/equilibrium.py",
        "return before.marginal_price * gain",
        "return after.marginal_price * gain",
        "economy/test_static.py::test_ev_is_the_income_that_buys_the_new_utility_at_the_old_prices",
    ),
    "user benefit": Break(
        "appraisal/account.py",
        "user_benefit=float(saving @ trips)",
        "user_benefit=float(saving @ (old_trips + new_trips) / 2)",
        "study/test_by_hand.py::test_induced_trips_count_by_the_area_under_their_curve[-0.5]",
    ),
    "wider impact": Break(
        "appraisal/account.py",
        "self.project_spending - self.benefit_of_trade",
        "self.project_spending - self.direct_benefit",
        "study/test_formulas.py::test_the_wider_impact_is_what_ev_adds_to_the_benefit_of_trade_alone",
    ),
    "discounting": Break(
        "appraisal/cash_flow.py",
        "-ahead * np.log1p(rate), rate",
        "-ahead * rate, rate",
        "study/test_by_hand.py::test_a_bridge_that_replaces_a_ferry",
    ),
    "benefit-cost ratio": Break(
        "appraisal/cash_flow.py",
        "bcr=(benefit - wider) / cost",
        "bcr=benefit / cost",
        "study/test_formulas.py::test_the_first_benefit_cost_ratio_leaves_out_the_wider_impact",
    ),
    "toll revenue": Break(
        "appraisal/account.py",
        "charges_paid(new, charge(new.network))",
        "charges_paid(old, charge(new.network))",
        "study/test_by_hand.py::test_a_bridge_that_replaces_a_ferry",
    ),
    "local traffic": Break(
        "appraisal/local_traffic.py",
        "(periods.hours_per_year * periods.preload_factor)[:, None]",
        "periods.hours_per_year[:, None]",
        "faults/test_account.py::test_local_traffic_bears_free_time_delay_and_waiting_in_each_period",
    ),
    "operator": Break(
        "supply/states.py",
        "avoidable_share * baseline.fare",
        "avoidable_share * links.fare",
        "faults/test_account.py::test_the_operator_keeps_the_fares_less_the_costs_that_follow_traffic[keys1-1]",
    ),
    "consumer surplus": Break(
        "network/demand.py",
        "logarithmic_mean(*spending) / logarithmic_mean(*logsums)",
        "logarithmic_mean(*spending) * 2 / sum(logsums)",
        "study/test_by_hand.py::test_induced_trips_count_by_the_area_under_their_curve[-0.5]",
    ),
    "consumer surplus of trade": Break(
        "network/demand.py",
        'exponential."""\n        return logarithmic_mean(*trips)',
        'exponential."""\n        return sum(trips) / 2',
        "network/test_demand.py::test_the_consumer_surplus_of_trade_is_the_area_under_an_exponential_curve",
    ),
    "cost within a zone": Break(
        "network/demand.py",
        "self.inner_share * by_zone",
        "zones.share * by_zone",
        "network/test_demand.py::test_a_regions_cost_is_the_mean_over_its_pairs_of_zones_and_the_zones_themselves",
    ),
    "shadow prices": Break(
        "network/destination_choice.py",
        "if not self.purpose.balanced or np.isnan(log_seed).any():",
        "if self.purpose.balanced or np.isnan(log_seed).any():",
        "study/test_destinations.py::test_a_matrix_is_pivoted[kind0]",
    ),
    "weight of a draw": Break(
        "network/sampling.py",
        "total[~whole, None] / 2 /",
        "total[~whole, None] /",
        "network/test_sampling.py::test_it_keeps_the_budget_the_total_every_zone_and_every_large_pair[False]",
    ),
    "carbon": Break(
        "appraisal/externalities.py",
        "for name, change in km.items()) / 1e6",
        "for name, change in km.items()) / 1e3",
        "study/test_account.py::test_parts_fares_carbon_and_accidents_by_hand",
    ),
    "yearly path": Break(
        "appraisal/benefit_stream.py",
        "np.array(closing + 1)",
        "np.array(closing)",
        "study/test_formulas.py::test_a_path_counts_the_capital_that_is_left_at_the_end_of_its_closing_year",
    ),
    "Euler equation": Break(
        "economy/dynamic/saving_equations.py",
        "payoff(path, base)[1:] / cost[:-1]",
        "payoff(path, base)[1:] / cost[1:]",
        "economy/test_saving.py::test_nobody_gains_by_saving_a_little_more_for_one_year",
    ),
}


class Outcome(NamedTuple):
    verdict: str
    """One of "passed", "wrong result", "crashed" and "not run"."""
    output: str


class BrokenModule(SourceFileLoader):
    """Finds and loads one module with a slip in it, and neither reads nor writes its bytecode."""

    def __init__(self, slip):
        name = "fixedlink." + slip.file.removesuffix(".py").replace("/", ".")
        super().__init__(name, str(ROOT / "fixedlink" / slip.file))
        self.text = broken_text(slip)

    def find_spec(self, name, path=None, target=None):
        return spec_from_file_location(name, self.path, loader=self) if name == self.name else None

    def get_code(self, name):
        return self.source_to_code(self.text, self.path)


class Judge:
    """A pytest plugin that tells a wrong result from any other way of not passing."""

    verdict = "not run"

    def pytest_collection_finish(self, session):
        if len(session.items) > 1:
            raise pytest.UsageError("Name one test, with its parameters.")

    def pytest_runtest_makereport(self, call):
        from fixedlink.errors import ConvergenceError  # only once the slip is in place

        if call.excinfo is None:
            if call.when == "call":
                self.verdict = "passed"
        elif not call.excinfo.errisinstance((pytest.skip.Exception, pytest.xfail.Exception)):
            wrong = call.excinfo.errisinstance((AssertionError, ConvergenceError))
            self.verdict = "wrong result" if wrong else "crashed"


def broken_text(slip):
    text = (ROOT / "fixedlink" / slip.file).read_text(encoding="utf-8")
    assert text.count(slip.right) == 1, f"{slip.file} must have {slip.right!r} once"
    return text.replace(slip.right, slip.wrong)


def run_test(test, slip=None, start_method=START_METHOD):
    """Return the outcome of a test in a new process, with the slip made if there is one."""
    context = multiprocessing.get_context(start_method)
    if start_method == "forkserver":
        context.set_forkserver_preload(LIBRARIES)
    with (
        tempfile.TemporaryDirectory() as folder,
        context.Pool(1) as pool,
    ):  # leaving the pool ends its process
        return pool.apply_async(_run_here, (test, slip, folder)).get(TIMEOUT_SECONDS)


def _run_here(test, slip, folder):
    from numba.core import config

    assert "fixedlink" not in sys.modules, "The package was imported before the slip could be made."
    os.environ.update(NUMBA_DISABLE_JIT="1", PYTEST_DISABLE_PLUGIN_AUTOLOAD="1", PYTEST_ADDOPTS="")
    config.reload_config()
    if slip:
        sys.meta_path.insert(0, BrokenModule(slip))
    os.chdir(ROOT)
    tempfile.tempdir = folder
    options = ["-q", "--tb=short", "-o", "addopts=--import-mode=importlib", "-p", "no:cacheprovider"]
    options += ["-W", "ignore:overflow encountered in scalar"]  # the kernels' hashes wrap round
    judge, output = Judge(), io.StringIO()
    with redirect_stdout(output), redirect_stderr(output):
        pytest.main([f"tests/{test}", *options], plugins=[judge])
    return Outcome(judge.verdict, output.getvalue())
