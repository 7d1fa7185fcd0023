"""Results in a notebook: as tables, and as figures."""

from collections.abc import Iterable
from functools import partial
from io import BytesIO
from typing import TYPE_CHECKING

import pandas as pd
from markupsafe import Markup

from fixedlink.errors import InputError, suggestion
from fixedlink.report.verdict import remarks, verdict
from fixedlink.report.workbook import HEADLINE
from fixedlink.report.workbook_cash_flow import NO_VALUE
from fixedlink.results.results import ProjectResults, Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOOKS = {"money": ",.0f", "ratio": ".2f", "percent": ".1%"}


def results_html(results: Results) -> str:
    table = pd.DataFrame({name: _headline(project) for name, project in results.projects.items()})
    tables = dict.fromkeys(key for project in results.projects.values() for key in project.all_tables())
    lines = remarks(results) + [f"Warning: {note.text}" for note in results.notes if note.kind == "warning"]
    lines += [f"Money is in {results.currency}.", f"Tables: {', '.join([*tables, *results.tables])}."]
    # tex2jax_ignore and mathjax_ignore keep Jupyter from reading $…$ in a name as mathematics.
    page = Markup('<div class="tex2jax_ignore mathjax_ignore"><p><b>{}</b></p>{}{}</div>')
    paragraphs = Markup().join(Markup("<p>{}</p>").format(line) for line in lines)
    return str(page.format(results.title, Markup(table.to_html(escape=True)), paragraphs))


def _headline(project: ProjectResults) -> dict[str, str]:
    return {"Verdict": verdict(project.summary, "").answer} | {
        label: NO_VALUE if (value := project.summary.get(key)) is None else format(value, _LOOKS[look])
        for key, (label, look) in HEADLINE.items()
    }


def plot_map(results: Results, kind: str | None, project: str | None) -> "Figure":
    from fixedlink.gis.draw_text import Lettering
    from fixedlink.report.pictures import project_maps

    sheets = project_maps(results, _project(results, project), Lettering())
    usual = "flows_change" if "flows_change" in sheets else "welfare"
    return _shown(sheets[_one_of("map", kind or usual, sheets)]().finished())


def plot_chart(results: Results, kind: str | None, project: str | None) -> "Figure":
    from fixedlink.report.charts import figures

    charts = figures(results, _project(results, project))
    return _shown(charts[_one_of("chart", kind or next(iter(charts), ""), charts)])


def _project(results: Results, name: str | None) -> str:
    if name is None and len(results.projects) > 1:
        raise InputError(f"There are several projects. Give project=, one of: {', '.join(results.projects)}.")
    return _one_of("project", name or next(iter(results.projects)), results.projects)


def _one_of(what: str, name: str, known: Iterable[str]) -> str:
    if name not in known:
        raise InputError(f"These results have no {what} {name!r}. {suggestion(name, known)}")
    return name


def _shown(figure: "Figure") -> "Figure":
    """A notebook draws figures by itself only once pyplot has been used."""
    vars(figure)["_repr_png_"] = partial(_png, figure)
    return figure


def _png(figure: "Figure") -> bytes:
    figure.savefig(image := BytesIO(), format="png", dpi=100)
    return image.getvalue()
