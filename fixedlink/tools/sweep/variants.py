"""The variants of a study that a sweep asks for: their keys, digests and inputs, checked before a solve."""

import hashlib
import json
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from fixedlink.errors import Faults, InputError, Log, listing
from fixedlink.keys.economy import Elasticities
from fixedlink.keys.files import file_digests, named_files
from fixedlink.keys.overrides import key_parts, matching_keys
from fixedlink.keys.projects import phases_of, with_joint_projects
from fixedlink.keys.study import Study
from fixedlink.keys.sweep import Factors, Sweep
from fixedlink.models.input_output.io_table import sectors_of
from fixedlink.models.input_output.names import left_out
from fixedlink.models.inputs import Inputs
from fixedlink.study.calibration.parameters import fitted_keys
from fixedlink.study.file import as_written, read_keys, study_from
from fixedlink.study.reading import read_files
from fixedlink.study.rereading import check_prepared, leaves, what_is_read
from fixedlink.tools.sweep.statistics import quantiles, sobol_points
from fixedlink.tools.sweep.worker import ProjectFigures, RunRecord, code_stamp

MOST_IN_A_GRID = 2**16


@dataclass(frozen=True)
class Variant:
    study: Study
    digest: str
    """Of all that its results depend on: its keys, the bytes of its files, and the code."""
    reading: str
    """Variants that share this share their inputs, but for `study`."""
    whole: Study
    """The study whose files it needs."""
    quick: bool = False
    """Whether an estimate will do."""

    @property
    def estimated(self) -> "Variant":
        return replace(self, digest=_digest((self.digest, "quick")), quick=True)


class Variants:
    def __init__(self, path: Path, overrides: Mapping[str, Any]) -> None:
        self.path, self._keys = path, read_keys(path)
        self.written = as_written(self._keys, path, overrides)
        # Every run would otherwise check and carry the whole sweep.
        self._keys.pop("sweep", None)
        self._overrides = {
            key: value for key, value in overrides.items() if key.split(".")[0].strip() != "sweep"
        }
        self._digests: dict[tuple[Path, ...], dict[str, str]] = {}
        self._packed: dict[str, bytes] = {}
        study = self._study({})
        self.inputs = self._read(study)
        self.sectors = sectors_of(accounts.io_table) if (accounts := self.inputs.accounts) else []
        self.central = self.with_overrides({})

    def with_overrides(self, overrides: Mapping[str, Any]) -> Variant:
        study = self._study(overrides)
        if list(study.projects) != list(self.written.projects):
            raise InputError(f"sweep: {', '.join(overrides)} would add or remove projects. Vary their keys.")
        return self._variant(study, study)

    def with_joint_project(self, names: list[str]) -> Variant:
        """Return the study whose one project is these, built together."""
        name = "set" + "_" * max(map(len, self.written.projects))  # longer than any name that is taken
        study = self._study({f"projects.{name}": {"together": names}})
        joint = study.projects[name].model_copy(update={"together": []})
        alone = study.model_copy(update={"projects": {" + ".join(names): joint}})
        return self._variant(alone, self.central.study)

    def check(self, variant: Variant) -> None:
        """Raise the faults that only its files show."""
        check_prepared(replace(self._read(variant.whole), study=variant.study))

    def pickled_inputs(self, variant: Variant) -> bytes:
        """Return its inputs, for a worker. Only the central case's and the latest are kept."""
        if variant.reading not in self._packed:
            central = self.central.reading
            inputs = self.inputs if variant.reading == central else self._read(variant.whole)
            self._packed = {central: self._packed[central]} if central in self._packed else {}
            self._packed[variant.reading] = pickle.dumps(inputs)
        return self._packed[variant.reading]

    def _study(self, overrides: Mapping[str, Any]) -> Study:
        # The last to be set wins, also over a table that holds it.
        kept = {key: value for key, value in self._overrides.items() if key not in overrides}
        return with_joint_projects(study_from(self._keys, self.path, kept | dict(overrides)), self.path.name)

    def _read(self, study: Study) -> Inputs:
        digests, inputs = self._file_digests(study), read_files(study, Log())
        now = self._data_digests(study)
        if changed := [name for name in digests | now if digests.get(name) != now.get(name)]:
            raise InputError(f"{changed[0]} changed during the sweep. Start the sweep again.")
        return replace(inputs, digests=digests)

    def _file_digests(self, study: Study) -> dict[str, str]:
        files = tuple(named_files(study))
        if files not in self._digests:
            self._digests[files] = self._data_digests(study)
        return self._digests[files]

    def _data_digests(self, study: Study) -> dict[str, str]:
        """Without the study file's own, so that a comment or a longer sweep spoils no stored run."""
        digests = file_digests(study, self.path)
        return {name: digest for name, digest in digests.items() if name != self.path.resolve().name}

    def _variant(self, study: Study, whole: Study) -> Variant:
        files, folder = self._file_digests(whole), self.path.resolve().parent
        read = what_is_read(whole, self.inputs, folder)
        phases = [
            (phase.opening_year, phase.running, list(leaves(phase.so_far, (), folder)))
            for project in study.projects.values()
            for phase in phases_of(project)
        ]
        everything = code_stamp(), files, list(leaves(study, (), folder)), phases
        return Variant(study, _digest(everything), _digest((files, read)), whole)


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()


@dataclass(frozen=True)
class SweptParameter:
    key: str
    is_factor: bool
    targets: dict[str, Any]
    """The keys that it sets, with their values in the central case."""

    @property
    def label(self) -> str:
        return f"{self.key} ×" if self.is_factor else self.key

    @property
    def central_value(self) -> Any:
        """`None` if its keys have different values, or none that can be written."""
        first, *others = self.targets.values()
        is_plain = isinstance(first, int | float | str) or _can_scale(first)
        return 1 if self.is_factor else first if is_plain and all(own == first for own in others) else None

    def overrides(self, value: Any) -> dict[str, Any]:
        if self.is_factor:
            return {key: _scale(central, value) for key, central in self.targets.items()}
        return dict.fromkeys(self.targets, value)

    def round_draw(self, value: float) -> float:
        """A key that counts, such as years, takes the nearest whole number."""
        counts = not self.is_factor and all(type(central) is int for central in self.targets.values())
        return round(value) if counts else value


@dataclass(frozen=True)
class Case:
    kind: str
    """`central`, `one_at_a_time`, `grid`, `draw` or `set`."""
    settings: dict[str, Any]
    """By parameter's label."""
    variant: Variant
    record: RunRecord = field(default_factory=RunRecord)

    @property
    def failure(self) -> str:
        return self.record.failure

    @property
    def label(self) -> str:
        return _label(self.settings)

    def project(self, name: str) -> ProjectFigures:
        """Return its figures, which are all missing if the run failed."""
        return self.record.projects.get(name, ProjectFigures())

    def figure(self, project: str, key: str) -> float:
        value = getattr(self.project(project), key)
        return float("nan") if value is None else value


def vary_cases(variants: Variants, sweep: Sweep, log: Log) -> list[Case]:
    """A grid has the changes one at a time as well, since the tornado chart is of those."""
    faults, axes, cases = Faults(), [], []
    for key, given in sweep.vary.items():
        with faults.gather():
            is_factor = isinstance(given, Factors)
            parameter = swept_parameter(variants.written, key, is_factor, variants.sectors, log)
            axes.append((parameter, given.times if isinstance(given, Factors) else given))
    for parameter, values in axes:
        for value in values:
            with faults.gather():
                cases.append(_make_case(variants, "one_at_a_time", [parameter], [value]))
    faults.raise_any()
    if not sweep.grid:
        return cases
    parameters, lists = [parameter for parameter, _ in axes], [values for _, values in axes]
    refuse_overlaps(parameters)
    if (size := prod(map(len, lists))) > MOST_IN_A_GRID:
        raise InputError(f"sweep.grid has {size:,} runs, over the limit of {MOST_IN_A_GRID:,}. Draw instead.")
    return cases + [_make_case(variants, "grid", parameters, point) for point in product(*lists)]


def central_values(variants: Variants, sweep: Sweep) -> dict[str, Any]:
    """Return the value that each key of `vary` has in the central case, by its label."""
    parameters = (
        swept_parameter(variants.written, key, isinstance(given, Factors), variants.sectors, Log())
        for key, given in sweep.vary.items()
    )
    return {parameter.label: parameter.central_value for parameter in parameters}


def draw_cases(variants: Variants, sweep: Sweep, log: Log) -> list[Case]:
    if not sweep.uncertain:
        return []
    faults, parameters, columns = Faults(), [], []
    points = sobol_points(sweep.draws, len(sweep.uncertain), sweep.seed)
    for (key, given), column in zip(sweep.uncertain.items(), points.T, strict=True):
        with faults.gather():
            parameter = swept_parameter(variants.written, key, given.times is not None, variants.sectors, log)
            values = list(map(parameter.round_draw, quantiles(key, given.times or given, column).tolist()))
            hint = " If need be, bound its draws by within = [low, high]."
            for end in (min(values), max(values)):
                _make_case(variants, "draw", [parameter], [end], hint)
            parameters.append(parameter)
            columns.append(values)
    faults.raise_any()
    refuse_overlaps(parameters)
    return [_make_case(variants, "draw", parameters, point) for point in zip(*columns, strict=True)]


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


def _make_case(
    variants: Variants, kind: str, parameters: Sequence[SweptParameter], values: Sequence[Any], hint: str = ""
) -> Case:
    pairs = list(zip(parameters, values, strict=True))
    settings = {parameter.label: value for parameter, value in pairs}
    overrides = {key: item for parameter, value in pairs for key, item in parameter.overrides(value).items()}
    try:
        return Case(kind, settings, variants.with_overrides(overrides))
    except InputError as error:
        faults = (f"sweep, with {_label(settings)}: {fault}{hint}" for fault in error.faults)
        raise InputError(*faults) from None


def value_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def _label(settings: dict[str, Any]) -> str:
    signs = {key: "" if key.endswith(" ×") else " =" for key in settings}
    return ", ".join(f"{key}{signs[key]} {value_text(value)}" for key, value in settings.items())


def swept_parameter(study: Study, key: str, is_factor: bool, sectors: list[str], log: Log) -> SweptParameter:
    if not (parts := key_parts(key)):
        raise InputError(f"sweep: cannot vary {key!r}. Write a dotted key, such as choice.route_spread.")
    if parts[0] == "sweep":
        raise InputError(f"sweep: {key} is a key of the sweep itself. Vary a key of the study.")
    if parts[0] in ("scenarios", "sources"):
        raise InputError(f"sweep: {key} has no bearing on a sweep. Vary a key of the central case.")
    targets = matching_keys(study, parts, [], f"sweep: {key}")
    if is_factor and parts[0] == "projects" and parts[2:] == ["cost"]:  # an overrun, however costs are given
        targets |= matching_keys(study, [*parts[:2], "cost_by_year"], [], f"sweep: {key}")
    if is_factor:
        if unset := [name for name, value in targets.items() if value is None]:
            log.warn(f"The factor on {key} does not reach {listing(unset)}, which the study does not give.")
        targets = {name: _with_default_sectors(name, value, sectors) for name, value in targets.items()}
        targets = {name: value for name, value in targets.items() if _can_scale(value)}
    if not targets:
        raise InputError(
            f"sweep: {key} has no number, or table of numbers, other than 0 for `times` to scale. Give the "
            "study one, or sweep its value."
            if is_factor
            else f"sweep: {key} matches no key of the study. Check the table that * stands in."
        )
    if refitted := [
        name for name in fitted_keys(study) for target in targets if f"{name}.".startswith(f"{target}.")
    ]:
        raise InputError(
            f"sweep: {key} would only be where each run starts to fit {listing(refitted, 3)} again. Run "
            "the study once, and name its fitted.toml in calibration.fitted."
        )
    return SweptParameter(key, is_factor, targets)


def refuse_overlaps(parameters: list[SweptParameter]) -> None:
    """Parameters that are set together must not undo each other."""
    owners = [(f"{target}.", parameter) for parameter in parameters for target in parameter.targets]
    for target, parameter in owners:
        for other_target, other in owners:
            if other is not parameter and other_target.startswith((target, f"{target[:-1]}[")):
                raise InputError(
                    f"sweep: {parameter.key} and {other.key} both set {other_target[:-1]}. Keep one."
                )


def _with_default_sectors(key: str, value: Any, sectors: list[str]) -> Any:
    """A factor also scales the sectors that a table of elasticities leaves to the default."""
    table, _, name = key.rpartition(".")
    if table != "economy.elasticities" or not isinstance(value, dict):
        return value
    return value | dict.fromkeys(left_out(sectors, value), getattr(Elasticities(), name))


def _can_scale(value: Any) -> bool:
    items = [*value.values()] if isinstance(value, dict) else value if isinstance(value, list) else [value]
    return all(type(item) in (int, float) for item in items) and any(items)


def _scale(value: Any, factor: float) -> Any:
    if isinstance(value, dict):
        return {name: _scale(item, factor) for name, item in value.items()}
    if isinstance(value, list):
        return [_scale(item, factor) for item in value]
    return round(value * factor) if type(value) is int else value * factor
