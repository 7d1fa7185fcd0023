"""Try many small projects against one baseline: a quick estimate for each, and an appraisal for the best."""

import os
import pickle
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import psutil

from fixedlink.errors import Log
from fixedlink.keys.study import ProjectKeys, Study
from fixedlink.study.estimates import SolvedBaseline
from fixedlink.tools.sweep.runner import ClusterPool, LocalPool, Runner, RunStore
from fixedlink.tools.sweep.variants import Variant
from fixedlink.tools.sweep.worker import ProjectFigures, RunRecord, Worker


@dataclass(frozen=True)
class Trials:
    study: Study
    reading: str
    run: Runner

    def solve(self, stage: str, projects: Mapping[str, ProjectKeys], *, quick: bool) -> dict[str, RunRecord]:
        studies = {
            name: self.study.model_copy(update={"projects": {name: keys}}) for name, keys in projects.items()
        }
        variants = [
            Variant(own, f"{stage} {name}", self.reading, own, quick) for name, own in studies.items()
        ]
        return dict(zip(projects, self.run(stage, variants), strict=True))


@contextmanager
def trials_of(
    baseline: SolvedBaseline, workers: int | None, scheduler: str | None, log: Log
) -> Iterator[Trials]:
    """Only the annual benefit is wanted, so no later year is solved."""
    study = baseline.inputs.study.model_copy(update={"appraisal": None, "years": {}, "scenarios": {}})
    packed, reading = pickle.dumps(replace(baseline.inputs, study=study)), os.urandom(16).hex()
    pool = (
        ClusterPool(scheduler, workers, log)
        if scheduler
        else LocalPool(workers, Worker(baseline.held, reading))
    )
    with closing(pool):
        pool.allow_for(psutil.Process().memory_info().rss, log)
        yield Trials(study, reading, Runner(lambda _: packed, pool, RunStore(None), log))


def benefit_of(record: RunRecord | None) -> float:
    figures = record.only_project if record else ProjectFigures()
    return np.nan if figures.annual_benefit is None else figures.annual_benefit


def trial_columns(
    names: Sequence[str],
    quick: Mapping[str, RunRecord],
    exact: Mapping[str, RunRecord],
    reword: Callable[[str], str],
    log: Log,
) -> pd.DataFrame:
    """Return each trial's two figures, failure and own warnings. Any that trials share go to the log."""
    given = Counter(text for name in names for text in exact.get(name, quick[name]).warnings)
    for text in (text for text, trials in given.items() if trials > 1):
        log.warn(text)
    told, rows = {note.text for note in log.notes}, []
    for name in names:
        last = exact.get(name, quick[name])
        error = last.only_project.sampling_error
        warnings = " ".join(text for text in last.warnings if text not in told)
        rows.append(
            (
                benefit_of(quick[name]),
                benefit_of(exact.get(name)),
                error,
                reword(last.failure),
                reword(warnings),
            )
        )
    table = pd.DataFrame(
        rows, columns=["estimate", "annual_benefit", "sampling_error", "failure", "warnings"]
    )
    return table.astype(dict.fromkeys(table.columns[:3], float))
