"""Find the set of projects that is worth most within a budget, when worth does not add up."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np
from scipy.optimize import LinearConstraint, milp

Chosen = tuple[int, ...]
"""Candidates by number, in rising order."""


@dataclass(frozen=True)
class Limits:
    costs: Sequence[float]
    budget: float
    exclusive: Sequence[set[int]] = ()

    def cost(self, chosen: Chosen) -> float:
        return sum(self.costs[own] for own in chosen)

    def allow(self, chosen: Chosen) -> bool:
        affordable = self.cost(chosen) <= self.budget * (1 + 1e-12)
        return affordable and all(len(group.intersection(chosen)) < 2 for group in self.exclusive)

    def sets(self, chosen: Chosen = ()) -> Iterator[Chosen]:
        """Yield every allowed set that begins with `chosen` and has more."""
        for added in range(chosen[-1] + 1 if chosen else 0, len(self.costs)):
            if self.allow(larger := (*chosen, added)):
                yield larger
                yield from self.sets(larger)


def search(
    limits: Limits, worth_of: Callable[[list[Chosen]], list[float]], exhaustive_up_to: int
) -> tuple[dict[Chosen, float], bool]:
    """Return the worth of each set tried, the best first, and whether all allowed sets were tried.

    `worth_of` gives NaN for a set that failed. If there are too many sets, the search tries each candidate
    and each pair, then the sets that those suggest are best, and then climbs from the best so far.
    """
    worth: dict[Chosen, float] = {(): 0.0}

    def attempt(sets: Iterable[Chosen]) -> bool:
        new = [own for own in dict.fromkeys(sets) if own not in worth and limits.allow(own)]
        worth.update(zip(new, worth_of(new) if new else [], strict=True))
        return bool(new)

    def rank(chosen: Chosen) -> tuple[float, float, Chosen]:
        return np.inf if np.isnan(worth[chosen]) else -worth[chosen], limits.cost(chosen), chosen

    everyone = range(len(limits.costs))
    if len(every := list(islice(limits.sets(), exhaustive_up_to + 1))) <= exhaustive_up_to:
        attempt(every)
    else:
        attempt([*combinations(everyone, 1), *combinations(everyone, 2)])
        attempt(_promising(limits, worth, len(everyone)))
        while attempt(_neighbours(min(worth, key=rank), everyone)):
            pass
    return {own: worth[own] for own in sorted(worth, key=rank)}, all(own in worth for own in limits.sets())


def _neighbours(chosen: Chosen, everyone: range) -> Iterator[Chosen]:
    """Add one, drop one, or swap one for another."""
    for dropped in (None, *chosen):
        kept = {own for own in chosen if own != dropped}
        yield tuple(sorted(kept))
        yield from (tuple(sorted({*kept, added})) for added in everyone)


def _promising(limits: Limits, worth: dict[Chosen, float], count: int) -> Iterator[Chosen]:
    """Yield the best sets if projects interacted only in pairs: a quadratic knapsack, solved by HiGHS.

    Its unknowns are x_i for each candidate, and then y = x_i x_j for each pair.
    """
    size = len(limits.costs)
    alone = np.nan_to_num([worth.get((own,), 0.0) for own in range(size)])
    pairs = [own for own in worth if len(own) == 2]
    gain = np.append(alone, np.nan_to_num([worth[i, j] - alone[i] - alone[j] for i, j in pairs]))
    unit = np.eye(size, gain.size)
    rows = [np.array(limits.costs) @ unit / (limits.budget or 1)]
    most = [1.0 if limits.budget else 0.0]
    for group in limits.exclusive:
        rows.append(unit[sorted(group)].sum(axis=0))
        most.append(1)
    for place, (i, j) in enumerate(pairs, size):
        both = np.eye(1, gain.size, place)[0]
        rows += [both - unit[i], both - unit[j], unit[i] + unit[j] - both]
        most += [0, 0, 1]
    for _ in range(count):
        found = milp(
            -gain / (np.abs(gain).max() or 1),
            constraints=LinearConstraint(np.array(rows), ub=most),
            integrality=np.arange(gain.size) < size,
            bounds=(0, 1),
            options={"node_limit": 2000},  # not a time limit, which a resumed sweep would not repeat
        )
        if found.x is None:
            return
        taken = found.x[:size] > 0.5
        yield tuple(np.flatnonzero(taken).tolist())
        rows.append(np.where(taken, 1.0, -1.0) @ unit)  # any set but this one
        most.append(taken.sum() - 1)
