"""The tables of a sweep, from its solved cases."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.errors import Log, listing
from fixedlink.tools.sweep.cases import Case, value_text
from fixedlink.tools.sweep.statistics import chance, interval, variance_shares
from fixedlink.tools.sweep.worker import FIGURES

NAMES = ("runs", "failures", "tornado", "intervals", "regions", "variance", "sets")
UNEXPLAINED = "(unexplained)"


def run_tables(cases: Sequence[Case]) -> dict[str, pd.DataFrame]:
    """`runs` has a row for each run and project, failed or not."""
    rows, failures = [], []
    labels = list(dict.fromkeys(key for case in cases if case.kind != "set" for key in case.settings))
    for number, case in enumerate(cases):
        settings = {
            key: own if type(own) in (int, float) else value_text(own) for key, own in case.settings.items()
        }
        warnings = " ".join(text for kind, text in case.record.get("notes", []) if kind == "warning")
        rows += [
            {"run": number, "kind": case.kind, **settings, "project": name}
            | {key: case.figure(name, key) for key in FIGURES}
            | {"failure": case.failure, "warnings": warnings}
            | {"verdict": case.record.get("projects", {}).get(name, {}).get("verdict", "")}
            for name in case.variant.study.projects
        ]
        if case.failure:
            failures.append((number, case.kind, case.label, case.failure))
    columns = ["run", "kind", *labels, "project", *FIGURES, "failure", "warnings", "verdict"]
    return {
        "runs": pd.DataFrame(rows, columns=columns),
        "failures": pd.DataFrame(failures, columns=["run", "kind", "settings", "failure"]),
    }


def tornado(central: Case, cases: Sequence[Case], log: Log) -> pd.DataFrame:
    """Return each change of one key, with how far it moves each figure from the central case."""
    rows, moves = [], dict[str, bool]()
    for name in central.variant.study.projects:
        for case in cases:
            ((label, value),) = case.settings.items()
            changes = {f"{key}_change": case.figure(name, key) - central.figure(name, key) for key in FIGURES}
            rows.append(
                {"project": name, "key": label, "value": value_text(value)}
                | {key: case.figure(name, key) for key in FIGURES}
                | changes
                | {"failure": case.failure}
            )
            moved = bool(case.failure or np.nan_to_num(list(changes.values())).any())
            moves[label] = moves.get(label, False) or moved
    for label in (label for label, moved in moves.items() if not moved):
        log.warn(f"{label.removesuffix(' ×')} moves no figure at all. Check that the study uses it.")
    return pd.DataFrame(rows)


def draw_tables(central: Case, draws: Sequence[Case], log: Log) -> dict[str, pd.DataFrame]:
    labels, points = list(draws[0].settings), np.array([list(own.settings.values()) for own in draws], float)
    intervals, regions, variance = [], [], list[tuple[str, str, str, float]]()
    for name, own in central.record["projects"].items():
        for key in FIGURES:
            values = np.array([case.figure(name, key) for case in draws])
            if own[key] is None and np.isnan(values).all():
                continue
            row = _described(central.figure(name, key), values, above=1 if key == "bcr" else 0)
            intervals.append({"project": name, "figure": key} | row)
            known = ~np.isnan(values)
            shares = variance_shares(points[known], values[known])
            if shares is not None:
                variance += [(name, key, *pair) for pair in zip([*labels, UNEXPLAINED], shares, strict=True)]
            elif known.any() and np.ptp(values[known]) > 1e-9 * np.abs(values[known]).max():
                log.warn(f"There are too few draws to share variance among {len(labels)} keys. Raise draws.")
        gains = [case.record.get("projects", {}).get(name, {}).get("regions", {}) for case in draws]
        for region, gain in own["regions"].items():
            values = np.array([each.get(region, np.nan) for each in gains])
            regions.append({"project": name, "region": region} | _described(gain, values, above=0))
    solved = [case.record["projects"] for case in draws if not case.failure]
    if len(solved) > 1 and all(own == solved[0] for own in solved):
        keys = listing(label.removesuffix(" ×") for label in labels)
        log.warn(
            f"Every draw gives the same figures, so there is no range. Check that the study uses {keys}."
        )
    if failed := sum(bool(case.failure) for case in draws):
        log.warn(
            f"{failed:,} of {len(draws):,} draws failed. Means, intervals, chances and shares of variance "
            "are of the rest, and are biased if the failures lie at one end, as is likely. The figures "
            "called lowest and highest hold whatever the failed draws would have given."
        )
    tables = {
        "intervals": pd.DataFrame(intervals),
        "regions": pd.DataFrame(regions),
        "variance": pd.DataFrame(variance, columns=["project", "figure", "key", "share"]),
    }
    return {name: table for name, table in tables.items() if len(table)}


def _described(central: float, values: np.ndarray, above: float) -> dict[str, Any]:
    counts = {"draws": values.size, "missing": int(np.isnan(values).sum())}
    return {"central": central} | interval(values) | chance(values, above) | counts
