"""Network design: which of a study's projects to build for a budget, when their worth does not add up."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint, milp

from fixedlink.appraisal.appraisal import Ruling
from fixedlink.errors import Faults, InputError, Log, listing, suggestion
from fixedlink.keys.projects import building_costs, discount_year
from fixedlink.keys.sweep import Sweep
from fixedlink.results.sweep import BestSet
from fixedlink.study.estimates import beyond_estimates
from fixedlink.tools.sweep.runner import Runner
from fixedlink.tools.sweep.variants import Case, Variant, Variants
from fixedlink.tools.sweep.worker import FIGURES, ProjectFigures, RunRecord

Chosen = tuple[int, ...]
"""Candidates by number, in rising order."""
WorthOf = Callable[[list[Chosen]], list[float]]

_MARGIN = 2  # times the largest error of an estimate so far


@dataclass(frozen=True)
class SetLimits:
    costs: Sequence[float]
    budget: float
    exclusive: Sequence[set[int]] = ()

    def cost(self, chosen: Chosen) -> float:
        return sum(self.costs[member] for member in chosen)

    def allow(self, chosen: Chosen) -> bool:
        affordable = self.cost(chosen) <= self.budget * (1 + 1e-12)
        return affordable and all(len(group.intersection(chosen)) < 2 for group in self.exclusive)

    def sets(self, chosen: Chosen = ()) -> Iterator[Chosen]:
        """Yield every allowed set that begins with `chosen` and has more."""
        for added in range(chosen[-1] + 1 if chosen else 0, len(self.costs)):
            if self.allow(larger := (*chosen, added)):
                yield larger
                yield from self.sets(larger)


class NetworkDesign:
    def __init__(self, variants: Variants, sweep: Sweep, log: Log) -> None:
        """Raises `InputError` for what would spoil the search."""
        study, faults = variants.central.study, Faults()
        if (appraisal := study.appraisal) is None:
            raise InputError(
                "sweep.budget: sets are ranked by NPV. Add [appraisal], with a discount_rate and "
                "operating_years."
            )
        assert sweep.budget is not None
        self._variants, self._sweep, self._log = variants, sweep, log
        projects = {name: project for name, project in study.projects.items() if not project.together}
        self._names = names = list(projects)
        for name in {name: None for group in sweep.exclusive for name in group if name not in names}:
            faults.add(f"sweep.exclusive: {name!r} is no candidate. {suggestion(name, names)}")
        if len({discount_year(appraisal, project) for project in projects.values()}) > 1:
            faults.add("sweep.budget: the projects are discounted to different years. Give discount_year.")
        faults.raise_any()
        costs = [sum(building_costs(appraisal, project).values()) for project in projects.values()]
        exclusive = [set(map(names.index, group)) for group in sweep.exclusive]
        self._limits = SetLimits(costs, sweep.budget, exclusive)
        self._comparable = True
        """False if some set's NPV is known to be wrong, so that the highest proves nothing."""
        for pair in filter(self._limits.allow, combinations(range(len(names)), 2)):
            first, second = (projects[names[member]] for member in pair)
            try:
                self._joint_variant(pair)
            except InputError as error:
                faults.add(
                    f"sweep: {self._name(pair)} cannot be joined. Put them in sweep.exclusive. {error}"
                )
            builds_twice = any(line in second.build for line in first.build)
            if builds_twice or any(line in second.add for line in first.add):
                self._comparable = False
                log.warn(
                    f"{self._name(pair)}: both build the same thing, which the set pays for twice. List them "
                    "in sweep.exclusive, or make what they share a project of its own."
                )
        faults.raise_any()
        if joint := [name for name in study.projects if name not in projects]:
            log.warn(f"Joint projects are no candidates, and no set has their own keys: {listing(joint)}.")
        if free := [name for name, cost in zip(names, costs, strict=True) if not cost]:
            log.warn(f"These projects have no cost, so that any budget allows them: {listing(free)}.")

    def solve(self, run: Runner, central: RunRecord) -> tuple[BestSet, pd.DataFrame, list[Case]]:
        """Return the best set, the table of sets, and the runs. The central case has each project alone."""
        figures: dict[Chosen, ProjectFigures] = {
            (member,): central.projects[name] for member, name in enumerate(self._names)
        }
        cases: dict[Chosen, Case] = {}

        def worth_of(sets: list[Chosen]) -> list[float]:
            joint = {chosen: self._joint_variant(chosen) for chosen in sets if len(chosen) > 1}
            for chosen, record in zip(joint, run("Sets of projects", list(joint.values())), strict=True):
                cases[chosen] = Case("set", {"projects": self._name(chosen)}, joint[chosen], record)
                figures[chosen] = record.only_project
            return [np.nan if (npv := figures[chosen].npv) is None else npv for chosen in sets]

        def estimate_of(sets: list[Chosen]) -> list[float]:
            records = run("Estimating sets", [self._joint_variant(chosen).estimated for chosen in sets])
            npvs = (record.only_project.npv for record in records)
            return [np.nan if npv is None else npv for npv in npvs]

        quick = None if beyond_estimates(self._variants.central.study) else estimate_of
        worth, exhaustive = search_sets(self._limits, worth_of, self._sweep.exhaustive_up_to, quick)
        rows = [
            {
                "projects": self._name(chosen),
                "cost": self._limits.cost(chosen),
                **{key: getattr(figures[chosen], key) if chosen else None for key in FIGURES},
                "npv": npv,
                "npv_apart": sum(worth[member,] for member in chosen),
                "failure": cases[chosen].failure if chosen in cases else "",
                "verdict": self._rule_on(chosen, figures).verdict if chosen else "",
            }
            for chosen, npv in worth.items()
        ]
        best, failed = next(iter(worth)), int(np.isnan(list(worth.values())).sum())
        if failed:
            self._log.warn(f"{failed:,} of the sets have no NPV, and any of them may beat the best found.")
        best_set = BestSet(
            budget=self._limits.budget,
            method="exhaustive" if exhaustive else "heuristic",
            proven_best=exhaustive and not failed and self._comparable,
            best=[self._names[member] for member in best],
            cost=self._limits.cost(best),
            npv=worth[best],
            sets=len(worth) - 1,
            failed=failed,
            ruling=self._rule_on(best, figures),
        )
        numbers = dict.fromkeys(["cost", *FIGURES, "npv_apart"], float)
        return best_set, pd.DataFrame(rows).astype(numbers), list(cases.values())

    def _rule_on(self, chosen: Chosen, figures: Mapping[Chosen, ProjectFigures]) -> Ruling:
        """A set is in doubt if it or a member is, and building nothing is if any other choice is."""
        judged = dict.fromkeys([chosen, *((member,) for member in chosen)]) if chosen else figures
        reasons = {
            reason: f"{self._name(doubted)}: {reason}"
            for doubted in judged
            if figures[doubted].verdict == "withheld"
            for reason in figures[doubted].verdict_reasons[1:] or figures[doubted].verdict_reasons
        }
        if reasons:
            return Ruling("withheld", ["What follows could turn it.", *reasons.values()])
        if not chosen:
            return Ruling("do_not_build", ["No set within the budget has a positive NPV."])
        return Ruling(figures[chosen].verdict, figures[chosen].verdict_reasons)

    def _joint_variant(self, chosen: Chosen) -> Variant:
        return self._variants.with_joint_project([self._names[member] for member in chosen])

    def _name(self, chosen: Chosen) -> str:
        return " + ".join(self._names[member] for member in chosen) or "(nothing)"


def search_sets(
    limits: SetLimits, worth_of: WorthOf, exhaustive_up_to: int, estimate_of: WorthOf | None = None
) -> tuple[dict[Chosen, float], bool]:
    """Return the worth of each set tried, the best first, and whether all allowed sets were tried.

    `worth_of` gives NaN for a set that failed. If there are too many sets, the search tries each candidate
    and each pair, then the sets that those suggest are best, and then climbs from the best so far. Given
    `estimate_of`, pairs and steps are estimated, and only those that may be best are tried.
    """
    worth: dict[Chosen, float] = {(): 0.0}

    def attempt(sets: Iterable[Chosen]) -> bool:
        new = [chosen for chosen in dict.fromkeys(sets) if chosen not in worth and limits.allow(chosen)]
        worth.update(zip(new, worth_of(new) if new else [], strict=True))
        return bool(new)

    def rank(chosen: Chosen) -> tuple[float, float, Chosen]:
        return np.inf if np.isnan(worth[chosen]) else -worth[chosen], limits.cost(chosen), chosen

    estimates: dict[Chosen, float] = {(): 0.0}

    def guess(sets: Iterable[Chosen]) -> dict[Chosen, float]:
        """An estimate gives only what the members do to each other, since each is known alone."""
        sets = list(filter(limits.allow, dict.fromkeys(sets)))
        if estimate_of is None:
            attempt(sets)
            return {chosen: worth[chosen] for chosen in sets}
        alone = [(member,) for chosen in sets for member in chosen]
        new = [chosen for chosen in dict.fromkeys([*alone, *sets]) if chosen not in estimates]
        estimates.update(zip(new, estimate_of(new) if new else [], strict=True))
        return {
            chosen: estimates[chosen] + sum(worth[member,] - estimates[member,] for member in chosen)
            for chosen in sets
        }

    def may_be_best(sets: Iterable[Chosen]) -> list[Chosen]:
        best, guesses = worth[min(worth, key=rank)], guess(sets)
        errors = np.nan_to_num([figure - worth[chosen] for chosen, figure in guess(worth).items()])
        least = best - _MARGIN * np.abs(errors).max()
        return [chosen for chosen, figure in guesses.items() if not figure < least]

    everyone = range(len(limits.costs))
    if len(every := list(islice(limits.sets(), exhaustive_up_to + 1))) <= exhaustive_up_to:
        attempt(every)
    else:
        attempt(combinations(everyone, 1))
        pairs = guess(combinations(everyone, 2))
        attempt(_promising_sets(limits, pairs | worth, len(everyone)))
        while True:
            best = min(worth, key=rank)
            attempt(may_be_best([*pairs, *_neighbours(best, everyone)]))
            if min(worth, key=rank) == best:
                break
    exhaustive = all(chosen in worth for chosen in limits.sets())
    return {chosen: worth[chosen] for chosen in sorted(worth, key=rank)}, exhaustive


def _neighbours(chosen: Chosen, everyone: range) -> Iterator[Chosen]:
    """Add one, drop one, or swap one for another."""
    for dropped in (None, *chosen):
        kept = {member for member in chosen if member != dropped}
        yield tuple(sorted(kept))
        yield from (tuple(sorted({*kept, added})) for added in everyone)


def _promising_sets(limits: SetLimits, worth: dict[Chosen, float], count: int) -> Iterator[Chosen]:
    """Yield the best sets if projects interacted only in pairs: a quadratic knapsack, solved by HiGHS.

    Its unknowns are x_i for each candidate, and then y = x_i x_j for each pair.
    """
    size = len(limits.costs)
    alone = np.nan_to_num([worth.get((member,), 0.0) for member in range(size)])
    pairs = [chosen for chosen in worth if len(chosen) == 2]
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
        solution = milp(
            -gain / (np.abs(gain).max() or 1),
            constraints=LinearConstraint(np.array(rows), ub=most),
            integrality=np.arange(gain.size) < size,
            bounds=(0, 1),
            options={"node_limit": 2000},  # not a time limit, which a resumed sweep would not repeat
        )
        if solution.x is None:
            return
        taken = solution.x[:size] > 0.5
        yield tuple(np.flatnonzero(taken).tolist())
        rows.append(np.where(taken, 1.0, -1.0) @ unit)  # any set but this one
        most.append(taken.sum() - 1)
