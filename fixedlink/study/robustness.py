"""Solve a study again under other assumptions, and see how far the benefit moves."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from fixedlink.errors import Doubt, FixedlinkError, Log
from fixedlink.keys.economy import EconomyKeys
from fixedlink.keys.study import Study
from fixedlink.models.inputs import Inputs
from fixedlink.results.results import Outputs

_FIGURES = ("annual_benefit", "npv", "bcr")


def robustness_table(
    inputs: Inputs, results: Outputs, solve: Callable[[Inputs, Log], Outputs], log: Log
) -> pd.DataFrame:
    """Return a row for each project and variant. One that cannot be run has its reason, and no figures."""
    rows = []
    for variant, setting, study in [("as given", "", inputs.study), *_variants(inputs.study)]:
        found, remark = results, ""
        if isinstance(study, str):
            remark = f"Does not apply: {study}"
        elif study is not inputs.study:
            try:
                found = solve(replace(inputs, study=study), Log(on_progress=relay(variant, log)))
            except FixedlinkError as error:
                remark = f"Failed: {error}"
                log.warn(f"The robustness check with {variant} failed: {error}")
        for name, project in found.projects.items():
            figures = {key: None if remark else project.summary[key] for key in _FIGURES}
            usual, benefit = results.projects[name].summary, figures["annual_benefit"]
            change = (
                None
                if benefit is None or usual["within_noise"]
                else 100 * (benefit - usual["annual_benefit"]) / abs(usual["annual_benefit"])
            )
            rows.append(
                {
                    "project": name,
                    "variant": variant,
                    "setting": setting,
                    **figures,
                    "change_percent": change,
                    "remark": remark,
                }
            )
            if figures["npv"] is not None and (figures["npv"] > 0) != (usual["npv"] > 0):
                log.warn(f"Project {name}: the sign of the NPV turns with {variant} ({setting}).")
    table = pd.DataFrame(rows).astype(dict.fromkeys([*_FIGURES, "change_percent"], float))
    for name, project in results.projects.items():
        _doubt(name, project.summary["npv"], table[table["project"] == name].dropna(subset="npv"), log)
    return table.sort_values(
        "project", key=lambda names: names.map(list(results.projects).index), kind="stable", ignore_index=True
    )


def _doubt(name: str, npv: float | None, solved: pd.DataFrame, log: Log) -> None:
    """The variants are alternatives, so only the farthest counts each way."""
    if npv is not None:
        farthest = solved.loc[solved["npv"].idxmin() if npv > 0 else solved["npv"].idxmax()]
        turns = (farthest["npv"] > 0) != (npv > 0)
        text = (
            f"With {farthest['variant']} ({farthest['setting']}), the NPV "
            f"{'changes its sign' if turns else 'is nearer to zero'}."
        )
        log.doubt(
            Doubt(text, (name,), npv=(solved["npv"].min() - npv, solved["npv"].max() - npv)), warn=False
        )


def relay(variant: str, log: Log) -> Callable[[str, float | None], None]:
    """The variant's residuals are shown, but are no part of the main run's record."""
    return lambda stage, residual: (
        log.on_progress(f"With {variant}: {stage}", residual) if log.on_progress else None
    )


def _variants(study: Study) -> Iterator[tuple[str, str, Study | str]]:
    choice, zones, economy = study.choice, study.zones, study.economy

    def variant(
        name: str, section: str, key: str, value: Any, why_not: str | None
    ) -> tuple[str, str, Study | str]:
        if why_not:
            return name, "", why_not
        changed = study.model_copy(update={section: getattr(study, section).model_copy(update={key: value})})
        return name, f"{section}.{key} = {value}", changed

    no_network = None if study.network else "there is no network."
    wardrop = no_network or ("routes follow Wardrop's rule." if choice.route == "equilibrium" else None)
    one_mode = no_network or (
        None if any(len(own.modes) > 1 for own in study.users.values()) else "no class has two modes."
    )
    yield variant("more routes", "choice", "route_rounds", 2 * choice.route_rounds or 3, wardrop)
    yield variant(
        "more zones",
        "zones",
        "per_region",
        2 * zones.per_region,
        None if zones.places else "zones are not clustered from places.",
    )
    for word, factor in (("vaguer", 0.5), ("sharper", 2.0)):
        yield variant(f"{word} route choice", "choice", "route_spread", factor * choice.route_spread, wardrop)
        yield variant(f"{word} mode choice", "choice", "mode_spread", factor * choice.mode_spread, one_mode)
    yield variant("Wardrop route choice", "choice", "route", "equilibrium", wardrop)
    why_not = None
    if not isinstance(economy, EconomyKeys):
        why_not = f"there is no {'input-output table' if economy else 'economy'}."
    elif economy.trade_cost == "iceberg" or not economy.sectors:
        why_not = "no sector pays freight, or costs melt already."
    yield variant("iceberg trade costs", "economy", "trade_cost", "iceberg", why_not)
