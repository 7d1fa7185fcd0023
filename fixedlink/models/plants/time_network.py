"""`[economy.time]` on a network: each period is a coupled equilibrium of its own."""

from dataclasses import replace

import pandas as pd

from fixedlink.appraisal.checks import Check, require
from fixedlink.appraisal.projects import Outcome as Solved
from fixedlink.coupling.plan import Plan, stage_of
from fixedlink.coupling.routing import NetworkState, until_routes_settle
from fixedlink.economy.vintage.data import VintageData
from fixedlink.economy.vintage.network import NetworkEconomy
from fixedlink.economy.vintage.outcome import Outcome
from fixedlink.economy.vintage.time import Rules, with_built
from fixedlink.errors import ConvergenceError, Log
from fixedlink.models.plants.time import Course, course, time_tables

_FIRST_GUESS = 1e-6


def network_time_tables(plan: Plan, solved: Solved, rules: Rules, log: Log) -> dict[str, pd.DataFrame]:
    before, after = solved.settled.before, solved.settled.after
    assert isinstance(before.economy, NetworkEconomy)
    courses = (
        _course(plan, state, rules, stage_of(name), log)
        for name, state in ((None, before), (solved.name, after))
    )
    return time_tables(before.economy.network.data, *courses)


def _course(plan: Plan, state: NetworkState, rules: Rules, name: str, log: Log) -> Course:
    today = state.economy
    assert isinstance(today, NetworkEconomy)
    network, rows = today.network, with_built(today.network.data.plants)[1]
    incomes = replace(network.incomes, capital_share=network.incomes.capital_share[rows])
    first = today.equilibrium(state.prices, state.transport_point.skims).outcome

    def solve(data: VintageData, last: Outcome | None, number: int) -> Outcome:
        nonlocal state
        stage, skims = f"{name}, period {number}", state.transport_point.skims
        economy = NetworkEconomy(replace(network, data=data, incomes=incomes), today.base)
        try:
            prices = economy.settle(economy.system.start((last or first).values), skims, _FIRST_GUESS)
        except ConvergenceError as error:
            raise ConvergenceError(f"{stage}: {error}") from None
        guess = replace(state, economy=economy, prices=prices)
        [state] = until_routes_settle([guess], lambda own: plan.solve(own, stage, log))
        books = economy.equilibrium(state.prices, state.transport_point.skims)
        require({"walras": Check(abs(books.walras_residual), 1e-6)}, stage)
        return books.outcome

    return course(network.data, rules, solve)
