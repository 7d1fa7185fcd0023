"""The results that users get: a run's outputs, which also show themselves as tables and as figures."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from markupsafe import Markup

from fixedlink.appraisal.appraisal import Appraisal
from fixedlink.errors import InputError, Note, listing, suggestion
from fixedlink.report.verdict import NO_VALUE, headline_values, verdict_remarks, word_verdict
from fixedlink.results.results import Outputs, ProjectOutputs
from fixedlink.results.store import read_outputs
from fixedlink.results.summary import appraisal_of

if TYPE_CHECKING:  # matplotlib is slow to import, so each method imports what needs it
    from matplotlib.figure import Figure

_LOOKS = {"money": ",.0f", "ratio": ".2f", "percent": ".1%"}
_UNNAMED = "project", Outputs(title="", currency="money", version="", digests={}, projects={})


@dataclass(frozen=True, repr=False)
class ProjectResults(ProjectOutputs):
    """One project against its baseline. Money is per year, in the study's currency."""

    @property
    def notes(self) -> list[Note]:
        """The warnings, repairs and notes of the run or the appraisal that gave these results."""
        return self._alone().notes

    def plot_map(self, kind: str | None = None) -> "Figure":
        """Draw `flows_change` (default), `flows_before`, `flows_after`, `welfare`, `zones` or `residuals`.

        Others are `zone_benefits`, `zone_benefits_per_head` and `select_link`.
        """
        return self._alone().plot_map(kind)

    def plot_chart(self, kind: str | None = None) -> "Figure":
        """Draw one of the report's charts, by default the first."""
        return self._alone().plot_chart(kind)

    def write_matrices(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the OMX files that the study's `[export]` asks for, and return them. None is overwritten."""
        files = {Path(folder, name): write for name, write in self._matrix_writers.items()}
        if not files:
            raise InputError(
                "These results hold no matrices. Solve the study with export.trips or export.skims set to "
                "true. Results that were loaded have theirs in their folder."
            )
        if taken := [path.name for path in files if os.path.lexists(path)]:
            raise InputError(f"{folder} holds {listing(taken)} already. Move them, or name another folder.")
        Path(folder).mkdir(parents=True, exist_ok=True)
        for path, write in files.items():
            try:
                write(path)
            except BaseException:  # the rows that it lacks would read as zeros
                path.unlink(missing_ok=True)
                raise
        return list(files)

    def __repr__(self) -> str:
        appraisal = appraisal_of(self)
        figures = {"annual_benefit": appraisal.annual_benefit, "npv": appraisal.npv, "bcr": appraisal.bcr}
        texts = [f"{key}={value:.4g}" for key, value in figures.items() if value is not None]
        return f"<ProjectResults {', '.join(texts)}>"

    def _repr_html_(self) -> str:
        return self._alone()._repr_html_()

    def _alone(self) -> "Results":
        """Return the study's results with this project only."""
        name, study = vars(self).get("_study", _UNNAMED)
        return Results(**_fields_of(study, projects={name: self}))


@dataclass(frozen=True, repr=False)
class Results(Outputs):
    """Everything that a run found."""

    projects: dict[str, ProjectResults]

    def __post_init__(self) -> None:
        # A project's plots need its name, the currency and the outlines. Holding `self` would be a cycle.
        study = Outputs(**_fields_of(self, projects={}))
        for name, project in self.projects.items():
            vars(project)["_study"] = name, study

    def plot_map(self, kind: str | None = None, project: str | None = None) -> "Figure":
        """As `ProjectResults.plot_map`. Name the `project` if there are several."""
        from fixedlink.gis.draw import Lettering
        from fixedlink.report.pictures import project_maps, study_maps

        sheets = study_maps(self, Lettering())
        if kind not in sheets:
            sheets = project_maps(self, self._project_name(project), Lettering()) | sheets
        usual = "flows_change" if "flows_change" in sheets else "welfare"
        return _with_png_repr(sheets[_one_of("map", kind or usual, sheets)]().finished())

    def plot_chart(self, kind: str | None = None, project: str | None = None) -> "Figure":
        """As `ProjectResults.plot_chart`. Name the `project` if there are several."""
        from fixedlink.report.figures import project_figures

        charts = project_figures(self, self._project_name(project))
        return _with_png_repr(charts[_one_of("chart", kind or next(iter(charts), ""), charts)])

    def __repr__(self) -> str:
        return f"<Results {self.title!r}: {listing(self.projects)}>"

    def _repr_html_(self) -> str:
        appraisals = {name: appraisal_of(project) for name, project in self.projects.items()}
        table = pd.DataFrame({name: _headline(appraisal) for name, appraisal in appraisals.items()})
        tables = dict.fromkeys(key for project in self.projects.values() for key in project.all_tables())
        lines = verdict_remarks(appraisals, self.currency)
        lines += [f"Warning: {note.text}" for note in self.notes if note.kind == "warning"]
        lines += [f"Money is in {self.currency}.", f"Tables: {', '.join([*tables, *self.tables])}."]
        # tex2jax_ignore and mathjax_ignore keep Jupyter from reading $…$ in a name as mathematics.
        page = Markup('<div class="tex2jax_ignore mathjax_ignore"><p><b>{}</b></p>{}{}</div>')
        paragraphs = Markup().join(Markup("<p>{}</p>").format(line) for line in lines)
        return str(page.format(self.title, Markup(table.to_html(escape=True)), paragraphs))

    def _project_name(self, name: str | None) -> str:
        if name is None and len(self.projects) > 1:
            raise InputError(
                f"There are several projects. Give project=, one of: {', '.join(self.projects)}."
            )
        return _one_of("project", name or next(iter(self.projects)), self.projects)


def as_results(outputs: Outputs) -> Results:
    """Return the outputs as users get them. No table is copied."""
    projects = {name: ProjectResults(**_fields_of(project)) for name, project in outputs.projects.items()}
    return Results(**_fields_of(outputs, projects=projects))


def load(folder: str | os.PathLike[str]) -> Results:
    """Return the results that a run wrote to `folder`. Raises `InputError` if they cannot be read."""
    return as_results(read_outputs(folder))


def _fields_of(outputs: Outputs | ProjectOutputs, **replaced: Any) -> dict[str, Any]:
    return {field.name: getattr(outputs, field.name) for field in fields(outputs)} | replaced


def _headline(appraisal: Appraisal) -> dict[str, str]:
    return {"Verdict": word_verdict(appraisal, "").answer} | {
        label: NO_VALUE if value is None else format(value, _LOOKS[look])
        for (label, look), value in headline_values(appraisal).items()
    }


def _one_of(what: str, name: str, known: Iterable[str]) -> str:
    if name not in known:
        raise InputError(f"These results have no {what} {name!r}. {suggestion(name, known)}")
    return name


def _with_png_repr(figure: "Figure") -> "Figure":
    """A notebook draws figures by itself only once pyplot has been used."""
    vars(figure)["_repr_png_"] = partial(_png, figure)
    return figure


def _png(figure: "Figure") -> bytes:
    figure.savefig(image := BytesIO(), format="png", dpi=120)
    return image.getvalue()
