"""Bring the estimate to what was observed: a matrix of trade, tonnes lifted, and the length of haul."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from fixedlink.economy.calibration.gravity import TradeGravity, by_area
from fixedlink.economy.ces import ratio
from fixedlink.economy.data import EconomyData, Haul
from fixedlink.errors import ConvergenceError, InputError, Log, listing
from fixedlink.exchange import Array, BoolArray
from fixedlink.numerics.ras import ras

_SWEEPS = 500
_TRACE = 1e-6
"""The part of the gravity model's flow that is kept where the observations leave no room for any."""
_LARGE_ADJUSTMENT = 0.25


def balanced_seed(observed: Array, modelled: Array) -> Array:
    """Return observed trade between areas, completed and scaled to the model's totals (`trade-seed`)."""
    known, sales, purchases = np.isfinite(observed), modelled.sum(axis=1), modelled.sum(axis=0)
    seen = np.where(known & (modelled > 0), observed, 0)
    seed = seen + _fill_gaps(
        np.where(known, 0, modelled), sales - seen.sum(axis=1), purchases - seen.sum(axis=0)
    )
    try:
        return ras(seed, sales, purchases)
    except ConvergenceError:  # the accounts need some of the flows that were seen to be zero
        return ras(np.where(seed > 0, seed, _TRACE * modelled), sales, purchases)


def _fill_gaps(gaps: Array, unsold: Array, unbought: Array) -> Array:
    """Scale the modelled flows towards what the known ones leave, which they may be unable to meet."""
    unsold = np.maximum(unsold, _TRACE * gaps.sum(axis=1))
    unbought = np.maximum(unbought, _TRACE * gaps.sum(axis=0))
    by_rows = gaps
    for _ in range(_SWEEPS):
        by_rows = gaps * ratio(unsold, gaps.sum(axis=1))[:, None]
        gaps = by_rows * ratio(unbought, by_rows.sum(axis=0))
        if np.allclose(gaps, by_rows, rtol=1e-12, atol=0):
            break
    return (gaps + by_rows) / 2


def report_seed(data: EconomyData, value: Array, unseeded: Array, seeded: BoolArray, log: Log) -> Array:
    """Return by sector how far balancing moved the observed flows, as a share of their sum.

    `unseeded` is the gravity model's own trade between the pairs that were observed, by sector.
    """
    assert data.observed is not None
    names, observed = np.array(data.labels.sectors), data.observed.value
    balanced = np.array([by_area(flows, data.observed.area) for flows in value])
    moved, total = np.nansum(np.abs(balanced - observed), axis=(1, 2)), np.nansum(observed, axis=(1, 2))
    adjustment = np.where(seeded, ratio(moved, total), np.nan)
    if not seeded.any():
        raise InputError(
            'economy.estimation is "seeded", but economy.observed_trade has no flow above 0 in any sector '
            "that trades. Add some, or delete that key."
        )
    worst = int(np.nanargmax(adjustment))
    log.note(
        f"economy.observed_trade is the seed of trade in {listing(names[seeded])}. Balancing it to the "
        f"accounts moved its flows by {moved[seeded].sum() / total[seeded].sum():.1%} of their sum, and most "
        f"in {names[worst]}, by {adjustment[worst]:.1%}."
    )
    if (large := adjustment > _LARGE_ADJUSTMENT).any():
        log.warn(
            f"Observed trade in {listing(names[large])} was moved by over {_LARGE_ADJUSTMENT:.0%} to meet "
            "the accounts. Check that it is in economy.unit, and leaves out exports and imports."
        )
    # Unknown flows take up any error of scale, which the adjustment then does not show.
    if (odd := seeded & ~large & ((total > 3 * unseeded) | (total < unseeded / 3))).any():
        log.warn(
            f"Observed trade in {listing(names[odd])} is over three times, or under a third of, what the "
            "gravity model gives for the same pairs. Check that it is in economy.unit."
        )
    filled = np.where(observed == 0, balanced, 0).sum(axis=(1, 2)) * seeded
    if filled.any():
        log.warn(
            f"The accounts of {listing(names[filled > 0])} cannot be met with the zeros of "
            f"economy.observed_trade, so those pairs were given {filled.sum() / value[filled > 0].sum():.2%} "
            "of their trade. Leave out the flows that are unknown."
        )
    return adjustment


def fit_haul(haul: Haul, model: TradeGravity, measure: Callable[[float], float], held: bool) -> float:
    """Return the decay at which `measure` meets the target (equation `haul-fit`), within a model's bounds.

    `held` says that a table or a seed settles trade between areas, whatever the decay.
    """
    measure, reached = cache(measure), [0.0]
    for low, high in pairwise(model.ladder):
        try:
            if (measure(low) - haul.target) * (measure(high) - haul.target) <= 0 and not np.isclose(
                measure(low), measure(high), rtol=1e-9, atol=0
            ):
                return float(
                    brentq(lambda d: measure(d) - haul.target, low, high, xtol=model.precision * high)
                )
        except ConvergenceError:
            break
        reached.append(high)
    least, most = min(map(measure, reached)), max(map(measure, reached))
    remedy = "Give a value in that range, or check its unit."
    if np.isclose(least, most, rtol=1e-9, atol=0):
        remedy = "The decay has no effect on it, so delete the key."
    elif held:
        remedy += " The decay acts only within the pairs whose trade is given."
    elif haul.target < least:
        remedy += " Finer zones allow shorter hauls."
    raise InputError(
        f"{haul.key} is {haul.target:,.10g}, but decays from 0 to {reached[-1]:.3g} give only "
        f"{least:,.1f} to {most:,.1f}. {remedy}"
    )


def fit_per_money(data: EconomyData, value: Array) -> Array:
    """Return each sector's tonnes for a unit of money, scaled to the tables of tonnes (`tonnes-fit`)."""
    per_money = data.traffic.per_money.copy()
    for table in data.estimation.tonnes:
        goods = list(table.goods)
        traded = value[goods][:, table.pairs].sum(axis=1)
        if not (sent := per_money[goods] @ traded):
            raise InputError(
                f"{table.file}: has {table.tonnes:,.0f} tonnes of "
                f"{listing(np.array(data.labels.sectors)[goods])}, but the model has no trade to carry them. "
                "Delete those rows, or check economy.activity and economy.local_sectors."
            )
        per_money[goods] *= table.tonnes / sent
    return per_money
