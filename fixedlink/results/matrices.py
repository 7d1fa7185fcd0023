"""The OD matrices and skims that `[export]` asks for. None is worked out until its file is written."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fixedlink.appraisal.account import loadings_of
from fixedlink.appraisal.checks import Settled
from fixedlink.errors import Log, listing
from fixedlink.exchange import Array
from fixedlink.formats.zone_matrix import MatrixBlocks
from fixedlink.keys.study import Study
from fixedlink.network.routes.path_sums import path_sums
from fixedlink.network.routes.search import Pairs
from fixedlink.network.transport import Loading
from fixedlink.supply.supply import Supply

MatrixWriters = dict[str, Callable[[Path], None]]
"""By the names of their files."""

_ROWS_IN_A_BLOCK = 256


def matrix_file_names(study: Study) -> list[str]:
    return [f"{kind}_{when}.omx" for kind, wanted in study.export if wanted for when in ("before", "after")]


def matrix_writers(study: Study, supply: Supply | None, settled: Settled, log: Log) -> MatrixWriters:
    """They hold no routes, which are large."""
    if not (supply and (names := matrix_file_names(study))):
        return {}
    states = loadings_of(settled.before, settled.after)
    sampled = [sent.routes.users.name for sent in states[0].network.traffic if sent.sampled]
    if sampled and study.export.trips:
        log.note(
            f"The exported trips of {listing(sampled)} are a weighted sample of OD pairs. Totals over many "
            "cells are estimates, but a single cell means little. Raise solver.pairs to have every pair."
        )
    contents = [
        list(matrices(study, state))
        for matrices, wanted in ((_trips, study.export.trips), (_skims, study.export.skims))
        if wanted
        for state in states
    ]
    zone_ids = list(supply.zones["zone"])
    return {name: partial(_write, held, zone_ids) for name, held in zip(names, contents, strict=True)}


def _write(contents: list[MatrixBlocks], zone_ids: list[str], path: Path) -> None:
    from fixedlink.formats.omx import write_blocks  # h5py is slow to import

    write_blocks(path, contents, zone_ids)


def _trips(study: Study, state: Loading) -> Iterator[MatrixBlocks]:
    assert study.network
    for sent, demand, periods in zip(state.network.traffic, state.demand, state.periods, strict=True):
        name = sent.routes.users.name
        notes = {"users": name, "unit": "trips or tonnes a year", "sampled": int(sent.sampled is not None)}
        rows = partial(_spread, sent.routes.pairs, demand.trips, demand.inner_trips, 0.0)
        yield MatrixBlocks([(name, notes)], rows)
        # Where the pairs have shares of their own. Trips within zones load no link, and so have no period.
        for label, share in zip(
            study.network.periods, periods.share if periods.share.ndim == 2 else (), strict=False
        ):
            rows = partial(_spread, sent.routes.pairs, share * demand.trips, 0 * demand.inner_trips, 0.0)
            yield MatrixBlocks([(f"{name}_{label}", notes | {"period": label})], rows)


def _skims(study: Study, state: Loading) -> Iterator[MatrixBlocks]:
    assert study.network
    network, money = state.network, study.currency or "money"
    units = {"cost": money, "time": "hours", "distance": "km", "toll": money}
    for place, sent in enumerate(network.traffic):
        users, zones = sent.routes.users, sent.demand.zones
        assert zones
        # The mean stands for any segments of the value of time.
        modes = [replace(mode.legs, value_of_time=users.value_of_time) for mode in sent.routes.modes]
        inner_cost, modes = zones.inner_costs(users).logsum, modes[: len(users.modes)]
        within = np.array([inner_cost, zones.inner_hours(users), zones.inner_km, 0 * inner_cost])
        for period, label in enumerate(study.network.periods or [""]):
            stem, notes = "_".join(filter(None, (users.name, label))), {"users": users.name, "period": label}
            paths = partial(path_sums, modes, network.links.in_period(period), state.delay_hours[period])
            matrices = [(f"{stem}_{measure}", notes | {"unit": unit}) for measure, unit in units.items()]
            yield MatrixBlocks(matrices, partial(_with_diagonal, paths, within))
        rows = partial(_spread, sent.routes.pairs, state.costs[place].logsum, inner_cost, np.nan)
        logsum = f"{users.name}_logsum", {"users": users.name, "unit": money, "NA": np.nan}
        yield MatrixBlocks([logsum], rows)


def _spread(pairs: Pairs, by_pair: Array, within: Array, elsewhere: float) -> Iterator[Array]:
    for first in range(0, within.size, _ROWS_IN_A_BLOCK):
        origins = np.arange(first, min(first + _ROWS_IN_A_BLOCK, within.size))
        block = np.full((1, origins.size, within.size), elsewhere)
        here = (pairs.origin >= first) & (pairs.origin <= origins[-1])
        block[0, pairs.origin[here] - first, pairs.destination[here]] = by_pair[here]
        block[0, origins - first, origins] = within[origins]
        yield block


def _with_diagonal(blocks: Callable[[], Iterator[Array]], within: Array) -> Iterator[Array]:
    first = 0
    for block in blocks():
        origins = first + np.arange(block.shape[1])
        block[:, origins - first, origins] = within[:, origins]
        first += origins.size
        yield block
