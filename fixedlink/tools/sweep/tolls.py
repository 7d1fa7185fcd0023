"""Among the tolls that a sweep tried, those that give most revenue and most welfare."""

from collections.abc import Mapping, Sequence
from math import isclose
from typing import Any

from fixedlink.keys.meanings import is_toll
from fixedlink.keys.overrides import key_parts
from fixedlink.results.sweep import BestTolls, TollRun, swept_key
from fixedlink.tools.sweep.variants import Case

_SAME = 1e-6


def best_tolls(name: str, cases: Sequence[Case], central_values: Mapping[str, Any]) -> BestTolls | None:
    """Compare the runs that differ from the central one, which is first, in tolls alone.

    A toll that does not move this project's revenue is another project's.
    """
    of_tolls = {
        number: case
        for number, case in enumerate(cases)
        if case.kind in ("one_at_a_time", "grid")
        and all(is_toll(key_parts(swept_key(key))) for key in case.settings)
    }
    usual = cases[0].project(name)
    labels = {
        label: central_values.get(label)
        for case in of_tolls.values()
        if case.kind == "one_at_a_time" and not case.failure
        if not isclose(case.project(name).revenue or 0, usual.revenue or 0, rel_tol=_SAME)
        for label in case.settings
    }
    if not labels:
        return None
    tried = {number: case for number, case in of_tolls.items() if labels.keys() & case.settings} | {
        0: cases[0]
    }
    solved = {number: case.project(name) for number, case in tried.items() if not case.failure}
    settings = {
        number: {label: tried[number].settings.get(label, value) for label, value in labels.items()}
        for number in solved
    }

    def highest(figure: str) -> TollRun:
        number = max(solved, key=lambda number: getattr(solved[number], figure) or 0.0)
        figures = {key: getattr(solved[number], key) for key in TollRun.FIGURES}
        at_edge = any(
            _is_at_edge(value, [own[label] for own in settings.values()])
            for label, value in settings[number].items()
        )
        return TollRun(number, settings[number], at_edge, **figures)

    outside_projects = any(not label.startswith("projects.") for label in labels)
    return BestTolls(
        revenue=highest("revenue"),
        welfare=highest("annual_benefit" if usual.npv is None else "npv"),
        runs=len(tried),
        failed=len(tried) - len(solved),
        baseline_moves=outside_projects
        and any(
            not isclose(own.baseline_hours or 0, usual.baseline_hours or 0, rel_tol=100 * _SAME)
            for own in solved.values()
        ),
    )


def _is_at_edge(value: Any, tried: Sequence[Any]) -> bool:
    """Tell whether a toll beyond those tried might do better. None is lower than 0."""
    numbers = [own for own in tried if isinstance(own, int | float)]
    return value in numbers and (value == max(numbers) or 0 < value == min(numbers))
