"""How far balancing may move a table before the results are in doubt."""

from collections.abc import Sequence

import numpy as np

from fixedlink.errors import EITHER_WAY, Doubt, Log, listing
from fixedlink.exchange import Array

NEXT_TO_NOTHING = 1e-9
"""Of all output. Offices write such figures in place of 0, so that their tables can be inverted."""
_WARNS, _WITHHOLDS = 0.05, 0.25
_LEAST_TOTAL = 1e-4  # of them all: rounding alone can double a smaller one


def doubt_moves(file: str, totals: Sequence[str], before: Array, change: Array, log: Log) -> None:
    size = np.abs(before)
    moved = np.abs(change) / np.maximum(size, _LEAST_TOTAL * size.sum())
    order = [at for at in np.argsort(-moved, kind="stable") if moved[at] > _WARNS]
    if not order:
        return
    moves = (f"{totals[at]} from {before[at]:,.6g} to {before[at] + change[at]:,.6g}" for at in order)
    withholds = moved.max() > _WITHHOLDS
    text = (
        f"{file}: balancing moved these totals by over {_WARNS:.0%}, and by up to {moved.max():.0%}: "
        f"{listing(moves, 4)}. That is more than rounding explains. Look for a missing or doubled row or "
        "column, in the roles that fixedlink check lists."
    )
    if withholds:
        log.doubt(Doubt(text, npv=EITHER_WAY))
    else:
        log.warn(text)
