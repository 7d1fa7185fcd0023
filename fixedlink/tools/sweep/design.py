"""Network design: which of a study's projects to build, for a budget."""

from collections.abc import Callable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.errors import Faults, InputError, Log, listing, suggestion
from fixedlink.keys.cash_flow import building_costs, discount_year
from fixedlink.keys.sweep import Sweep
from fixedlink.tools.sweep.cases import Case
from fixedlink.tools.sweep.runner import Runner
from fixedlink.tools.sweep.search import Chosen, Limits, search
from fixedlink.tools.sweep.variants import Variants
from fixedlink.tools.sweep.worker import FIGURES, Record


class Design:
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
        projects = {name: own for name, own in study.projects.items() if not own.together}
        self._names = names = list(projects)
        for name in {name: None for group in sweep.exclusive for name in group if name not in names}:
            faults.add(f"sweep.exclusive: {name!r} is no candidate. {suggestion(name, names)}")
        if len({discount_year(appraisal, own) for own in projects.values()}) > 1:
            faults.add("sweep.budget: the projects are discounted to different years. Give discount_year.")
        faults.raise_any()
        costs = [sum(building_costs(appraisal, own).values()) for own in projects.values()]
        self._limits = Limits(costs, sweep.budget, [set(map(names.index, own)) for own in sweep.exclusive])
        self._comparable = True
        """False if some set's NPV is known to be wrong, so that the highest proves nothing."""
        for pair in filter(self._limits.allow, combinations(range(len(names)), 2)):
            one, other = (projects[names[own]] for own in pair)
            try:
                variants.together([names[own] for own in pair])
            except InputError as error:
                faults.add(
                    f"sweep: {self._name(pair)} cannot be joined. Put them in sweep.exclusive. {error}"
                )
            if any(own in other.build for own in one.build) or any(own in other.add for own in one.add):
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

    def solve(self, run: Runner, central: Record) -> tuple[dict[str, Any], pd.DataFrame, list[Case]]:
        """Return the summary, the table of sets, and the runs. The central case has each project alone."""
        found: dict[Chosen, Any] = {(at,): central["projects"][name] for at, name in enumerate(self._names)}
        cases: dict[Chosen, Case] = {}

        def worth_of(sets: list[Chosen]) -> list[float]:
            joint = {}
            for chosen in (own for own in sets if len(own) > 1):
                joint[chosen] = self._variants.together([self._names[own] for own in chosen])
            records = dict(zip(joint, run("Sets of projects", list(joint.values())), strict=True))
            for chosen, record in records.items():
                cases[chosen] = Case("set", {"projects": self._name(chosen)}, joint[chosen], record)
                found[chosen] = next(iter(record.get("projects", {}).values()), {})
            return [np.nan if found[own].get("npv") is None else found[own]["npv"] for own in sets]

        worth, exhaustive = search(self._limits, worth_of, self._sweep.exhaustive_up_to)
        rows = [
            {
                "projects": self._name(chosen),
                "cost": self._limits.cost(chosen),
                **{key: found[chosen].get(key) if chosen else None for key in FIGURES},
                "npv": npv,
                "npv_apart": sum(worth[own,] for own in chosen),
                "failure": cases[chosen].failure if chosen in cases else "",
                "verdict": _verdict(chosen, found, self._name)[0] if chosen else "",
            }
            for chosen, npv in worth.items()
        ]
        best, failed = next(iter(worth)), int(np.isnan(list(worth.values())).sum())
        if failed:
            self._log.warn(f"{failed:,} of the sets have no NPV, and any of them may beat the best found.")
        summary = {
            "budget": self._sweep.budget,
            "method": "exhaustive" if exhaustive else "heuristic",
            "proven_best": exhaustive and not failed and self._comparable,
            "best": [self._names[own] for own in best],
            "cost": rows[0]["cost"],
            "npv": rows[0]["npv"],
            "sets": len(worth) - 1,
            "failed": failed,
        }
        summary["verdict"], summary["verdict_reasons"] = _verdict(best, found, self._name)
        numbers = dict.fromkeys(["cost", *FIGURES, "npv_apart"], float)
        return summary, pd.DataFrame(rows).astype(numbers), list(cases.values())

    def _name(self, chosen: Chosen) -> str:
        return " + ".join(self._names[own] for own in chosen) or "(nothing)"


def _verdict(
    chosen: Chosen, found: Mapping[Chosen, Any], name: Callable[[Chosen], str]
) -> tuple[str, list[str]]:
    """A set is in doubt if it or a member is, and building nothing is if any other choice is."""
    judged = dict.fromkeys([chosen, *((member,) for member in chosen)]) if chosen else found
    reasons = {
        reason: f"{name(each)}: {reason}"
        for each in judged
        if found[each].get("verdict") == "withheld"
        for reason in found[each]["verdict_reasons"][1:] or found[each]["verdict_reasons"]
    }
    if reasons:
        return "withheld", ["What follows could turn it.", *reasons.values()]
    if not chosen:
        return "do_not_build", ["No set within the budget has a positive NPV."]
    return found[chosen].get("verdict", ""), found[chosen].get("verdict_reasons", [])
