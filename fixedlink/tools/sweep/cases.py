"""The runs that a sweep asks for, each checked before any is solved."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from math import prod
from typing import Any

from fixedlink.errors import Faults, InputError, Log
from fixedlink.keys.sweep import Factors, Sweep
from fixedlink.tools.sweep.keys import Parameter, parameter, refuse_overlaps
from fixedlink.tools.sweep.statistics import quantiles, sobol_points
from fixedlink.tools.sweep.variants import Variant, Variants
from fixedlink.tools.sweep.worker import Record

MOST_IN_A_GRID = 2**16


@dataclass(frozen=True)
class Case:
    kind: str
    """`central`, `one_at_a_time`, `grid`, `draw` or `set`."""
    settings: dict[str, Any]
    """By parameter's label."""
    variant: Variant
    record: Record = field(default_factory=dict)

    @property
    def failure(self) -> str:
        return str(self.record.get("failure", ""))

    @property
    def label(self) -> str:
        return _label(self.settings)

    def figure(self, project: str, key: str) -> float:
        value = None if self.failure else self.record["projects"][project][key]
        return float("nan") if value is None else value


def value_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def _label(settings: dict[str, Any]) -> str:
    signs = {key: "" if key.endswith(" ×") else " =" for key in settings}
    return ", ".join(f"{key}{signs[key]} {value_text(own)}" for key, own in settings.items())


def varied_cases(variants: Variants, sweep: Sweep, log: Log) -> list[Case]:
    """A grid has the changes one at a time as well, since the tornado chart is of those."""
    faults, axes, cases = Faults(), [], []
    for key, given in sweep.vary.items():
        with faults.gather():
            own = parameter(variants.written, key, isinstance(given, Factors), variants.sectors, log)
            axes.append((own, given.times if isinstance(given, Factors) else given))
    for own, values in axes:
        for value in values:
            with faults.gather():
                cases.append(_case(variants, "one_at_a_time", [own], [value]))
    faults.raise_any()
    if not sweep.grid:
        return cases
    parameters, lists = [own for own, _ in axes], [values for _, values in axes]
    refuse_overlaps(parameters)
    if (size := prod(map(len, lists))) > MOST_IN_A_GRID:
        raise InputError(f"sweep.grid has {size:,} runs, over the limit of {MOST_IN_A_GRID:,}. Draw instead.")
    return cases + [_case(variants, "grid", parameters, point) for point in product(*lists)]


def drawn_cases(variants: Variants, sweep: Sweep, log: Log) -> list[Case]:
    if not sweep.uncertain:
        return []
    faults, parameters, columns = Faults(), [], []
    points = sobol_points(sweep.draws, len(sweep.uncertain), sweep.seed)
    for (key, given), column in zip(sweep.uncertain.items(), points.T, strict=True):
        with faults.gather():
            own = parameter(variants.written, key, given.times is not None, variants.sectors, log)
            values = [own.drawn(value) for value in quantiles(key, given.times or given, column).tolist()]
            for end in (min(values), max(values)):
                _case(variants, "draw", [own], [end], " If need be, bound its draws by within = [low, high].")
            parameters.append(own)
            columns.append(values)
    faults.raise_any()
    refuse_overlaps(parameters)
    return [_case(variants, "draw", parameters, point) for point in zip(*columns, strict=True)]


def check_files(variants: Variants, cases: Sequence[Case]) -> None:
    """Read and prepare the cases that differ from the central one in more than numbers that no reader uses.

    Of the draws, only the first is: they differ from each other in numbers alone.
    """
    faults, seen = Faults(), {variants.central.reading}
    draws = [case for case in cases if case.kind == "draw"]
    for case in [case for case in cases if case.kind == "one_at_a_time"] + draws[:1]:
        if case.variant.reading not in seen:
            seen.add(case.variant.reading)
            try:
                variants.check(case.variant)
            except InputError as error:
                for fault in error.faults:
                    faults.add(f"sweep, with {case.label}: {fault}")
    faults.raise_any()


def _case(
    variants: Variants, kind: str, parameters: Sequence[Parameter], values: Sequence[Any], hint: str = ""
) -> Case:
    pairs = list(zip(parameters, values, strict=True))
    settings = {own.label: value for own, value in pairs}
    overrides = {key: item for own, value in pairs for key, item in own.overrides(value).items()}
    try:
        return Case(kind, settings, variants.changed(overrides))
    except InputError as error:
        raise InputError(*(f"sweep, with {_label(settings)}: {own}{hint}" for own in error.faults)) from None
