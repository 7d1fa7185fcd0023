"""All the tables of a project in an economy with an input-output table."""

import numpy as np
import pandas as pd

from fixedlink.appraisal.account import equilibrium, logarithmic_mean, melting
from fixedlink.appraisal.projects import Outcome
from fixedlink.coupling.sources import InputOutputSource
from fixedlink.economy import EconomyData, Equilibrium
from fixedlink.errors import Log
from fixedlink.exchange import Array, pair_price
from fixedlink.models.input_output.agent_tables import agent_columns, agent_tables
from fixedlink.models.input_output.economy_tables import economy_tables
from fixedlink.models.input_output.gateways import gateway_tables
from fixedlink.models.input_output.trade_table import note_summed_trade


def input_output_tables(outcome: Outcome, trade_rows: int, log: Log) -> dict[str, pd.DataFrame]:
    source = outcome.base_year.source
    before, after = equilibrium(outcome.settled.before), equilibrium(outcome.settled.after)
    assert isinstance(source, InputOutputSource) and source.trade and before and after
    data, estimate = source.data, source.trade
    melted = melting(outcome.settled.before), melting(outcome.settled.after)
    tables = economy_tables(data, estimate, before, after, melted, trade_rows)
    note_summed_trade(tables["trade"], outcome.name, log)
    tables |= agent_tables(data, before, after) | gateway_tables(data, before, after)
    tables["regions"] = tables["regions"].assign(**agent_columns(data, before, after))
    tables["sector_benefits"] = _sector_benefits(outcome, data, before, after, melted)
    return tables


def _sector_benefits(
    outcome: Outcome, data: EconomyData, before: Equilibrium, after: Equilibrium, melted: tuple[Array, Array]
) -> pd.DataFrame:
    """Return what the buyers and sellers of each good save on its trade between regions."""
    old, new = outcome.settled.before, outcome.settled.after
    regions, traffic = len(data.labels.regions), data.traffic
    markup = pair_price(new.carrier_price - old.carrier_price)
    saving = (
        old.transport_point.skims.logsum
        - new.transport_point.skims.logsum
        + markup * new.transport_point.skims.carrier
    )
    saving = np.concatenate([saving[:, :regions, :regions], np.zeros((1, regions, regions))])
    values, saved, margins = (before.trade_value, after.trade_value), [], []
    for good, users in enumerate(traffic.users):  # one at a time, to spare memory
        first, second = melted[0][good], melted[1][good]
        sent = logarithmic_mean(before.trade[good] / np.exp(first), after.trade[good] / np.exp(second))
        saved.append(np.sum(saving[users] * sent))
        margins.append(np.sum(logarithmic_mean(values[0][good], values[1][good]) * (first - second)))
    return pd.DataFrame(
        {
            "sector": data.labels.sectors,
            "user_benefit": traffic.per_money * np.array(saved),
            "trade_margins": margins,
            "output_change": np.sum(before.price * (after.output - before.output), axis=0),
        }
    )
