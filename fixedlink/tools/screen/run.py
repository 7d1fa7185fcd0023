"""A whole screen: solve the baseline and its adjoints, and then try any candidates and closures."""

import math
import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from fixedlink.appraisal.link_values import link_values
from fixedlink.appraisal.overloads import FAR_OVER_CAPACITY
from fixedlink.coupling.routing import loading
from fixedlink.errors import Faults, InputError, Log, listing
from fixedlink.keys.files import file_digests, input_files
from fixedlink.keys.study import Study
from fixedlink.numerics.threads import use_threads
from fixedlink.report.screen import MOST_ROWS, check_screen_folder, write_screen
from fixedlink.results.folder import holding
from fixedlink.results.screen import ScreenResults, ScreenSummary, screen_entry
from fixedlink.results.valuation import external_rates
from fixedlink.study.baseline import read_without_projects
from fixedlink.study.cache import use_cache
from fixedlink.study.estimates import SolvedBaseline, beyond_estimates, solve_baseline
from fixedlink.tools.screen.candidates import candidate_table, read_candidates
from fixedlink.tools.screen.closures import closure_table
from fixedlink.tools.screen.corridors import corridor_table, corridors_of, lanes_of, link_value_table
from fixedlink.tools.screen.trials import trials_of
from fixedlink.tools.sweep.runner import check_workers
from fixedlink.version import __version__


def screen(
    study: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    lane_km_cost: float | None = None,
    lane_capacity: float = 1800.0,
    candidates: str | os.PathLike[str] | None = None,
    layer: str | None = None,
    link_type: str | None = None,
    within_m: float = 50.0,
    best: int = 3,
    closures: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str, float | None], None] | None = None,
) -> ScreenResults:
    """Find what a small change to each link of a study's baseline is worth. Write to `output` if given.

    `lane_km_cost` ranks widenings, in which a lane adds a link's `capacity_per_lane`, or `lane_capacity`.
    `candidates` is a file of lines, each of which is added to `layer` as `link_type` and joined `within_m`,
    as by a project's `add`. All are estimated, and the `best` are solved exactly.
    `closures` is how many of the links whose loss would cost most to find and solve.
    The other arguments and the errors are as for `sweep`.
    """
    check_workers(workers, scheduler)
    amounts = {"--lane-km-cost": lane_km_cost, "--lane-capacity": lane_capacity, "--within-m": within_m}
    _check_options(amounts, {"--best": best, "--closures": closures})
    if candidates is None and (layer or link_type):
        raise InputError("--layer and --type describe the lines of --candidates. Give that too.")
    log, path, folder = Log(on_progress=progress), Path(study), None if output is None else Path(output)
    log.progress("Reading")
    inputs, drawn = read_without_projects(path, overrides, _refuse_what_is_beyond)[0], None
    log.notes += inputs.notes
    files, digests = input_files(inputs.study, path), file_digests(inputs.study, path)
    if candidates is not None:
        drawn, inputs = read_candidates(inputs, Path(candidates), layer, link_type, within_m, log)
        files |= {Path(candidates)}
    with ExitStack() as stack, use_threads(inputs.study.solver.threads), use_cache(True):
        if folder:
            stack.enter_context(holding(folder, files, log))
            check_screen_folder(folder)
        baseline = solve_baseline(inputs, log)
        tables = _value_tables(baseline, lane_km_cost, lane_capacity, log)
        if drawn or closures:
            trials = stack.enter_context(trials_of(baseline, workers, scheduler, log))
            tables |= {"candidates": candidate_table(trials, drawn, best, log)} if drawn else {}
            tables |= {"closures": closure_table(trials, baseline, closures, log)} if closures else {}
        summary = ScreenSummary(
            title=inputs.study.title,
            currency=inputs.study.currency,
            version=__version__,
            validation=baseline.validation,
            lane_km_cost=lane_km_cost,
            notes=list(dict.fromkeys(log.notes)),
            overrides=dict(overrides or {}),
            digests=digests,
        )
        results = ScreenResults(screen_entry(summary), tables)
        if folder:
            log.progress("Writing")
            write_screen(results, inputs.geography.shapes, folder)
    return results


def _check_options(amounts: Mapping[str, float | None], counts: Mapping[str, int]) -> None:
    faults = Faults()
    for flag, amount in amounts.items():
        if amount is not None and not 0 < amount < math.inf:
            faults.add(f"{flag} is {amount:g}. Give a number above 0.")
    for flag, count in counts.items():
        if count < 0 or count != int(count):
            faults.add(f"{flag} is {count}. Give a whole number, 0 or more.")
    faults.raise_any()


def _refuse_what_is_beyond(study: Study) -> None:
    if parts := beyond_estimates(study):
        raise InputError(
            f"screen does not support {' or '.join(parts)}. It needs a network, with the static economy or "
            "with none. Screen such a copy of the study, and then run its best places as projects in this "
            "one."
        )


def _value_tables(
    baseline: SolvedBaseline, lane_km_cost: float | None, usual_lane: float, log: Log
) -> dict[str, pd.DataFrame]:
    study, supply, solved = baseline.inputs.study, baseline.supply, loading(baseline.state)
    rates = external_rates(study, supply, supply.baseline)
    values = link_values(baseline.state, rates, lanes_of(supply, usual_lane), log)
    corridor, counted = corridors_of(supply)
    links = link_value_table(supply, solved, values, corridor)
    corridors = corridor_table(supply, links, counted, values, lane_km_cost)
    leading = corridors.nlargest(MOST_ROWS, "benefit_per_capacity_km")
    if over := int((leading["saturation"] > FAR_OVER_CAPACITY).sum()):
        log.warn(
            f"{over} of the {len(leading)} corridors where capacity is worth most carry over "
            f"{FAR_OVER_CAPACITY:g} times their capacity. Delays there are a guess, and so are those values: "
            "check the capacity, and use more zones or connectors."
        )
    if any(sent.sampled for sent in solved.network.traffic):
        log.warn(
            "A sample of OD pairs stands for them all, so the value of a link that few trips use is "
            "uncertain, as is a quick estimate. To see by how much, screen again with another solver.seed, "
            "or raise solver.pairs."
        )
    if study.choice.route == "equilibrium":
        log.warn(
            "At user equilibrium a link's values hold only until some route comes into use or falls out of "
            "it, which may take under a second. A whole minute or lane may be worth several times more or "
            "less. "
            'Screen with choice.route = "logit" too, and run the best places as projects.'
        )
    if years := sorted({stage.opening_year for stage in study.baseline.stages}):
        log.warn(
            f"The network is the base year's do-minimum, without the stages that open in {listing(years)}. "
            "To count them, move their keys to [baseline]."
        )
    if study.appraisal and study.appraisal.regions:
        log.note(
            "The values are the whole study area's, as annual_benefit is, whatever appraisal.regions says."
        )
    return {"link_values": links.reset_index(drop=True), "corridors": corridors}
