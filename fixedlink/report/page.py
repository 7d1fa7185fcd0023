"""`report.html`: the results as one page that needs no other file."""

import re
from base64 import b64encode
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from fixedlink.report import (
    account,
    charts_data,
    sections,
    sections_paths,
    sections_trust,
    sections_vintages,
    verdict,
    web_map,
)
from fixedlink.report.charts_svg import layout
from fixedlink.results.results import Results

MAPS = {
    "flows_change": "The change in traffic",
    "welfare": "Welfare by region",
    "flows_after": "Traffic with the project",
    "flows_before": "Traffic without the project",
}
"""In the order in which they are kept when the page grows large."""
_ROOM_FOR_MAPS = 12_000_000
_HYPHEN_AS_MINUS = re.compile(r"(?<![^\s(])-(?=\d)")


def templates() -> Environment:
    jinja = Environment(
        loader=PackageLoader("fixedlink.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    jinja.globals["layout"] = layout
    jinja.filters["minus"] = lambda text: _HYPHEN_AS_MINUS.sub("−", text)
    return jinja


def render_page(
    results: Results, maps: dict[str, dict[str, bytes]], blocks: dict[str, Markup | None] | None = None
) -> str:
    """Return the page, given each project's PNG images by name, and its interactive map if that is made."""
    blocks = blocks or {name: web_map.project_map(results, name) for name in results.projects}
    images = _images(maps, _ROOM_FOR_MAPS - sum(len(block or "") for block in blocks.values()))
    several, parameters = len(results.projects) > 1, results.tables.get("parameters")
    page = templates().get_template("page.html")
    return page.render(
        results=results,
        projects={
            name: _project(results, name) | {"map": blocks[name], "images": images.get(name, {})}
            for name in results.projects
        },
        map_assets=web_map.assets() if any(blocks.values()) else "",
        captions=MAPS,
        several=several,
        comparison=verdict.comparison(results) if several else None,
        ranking=charts_data.comparison(results) if several else None,
        notes={
            kind: [note.text for note in results.notes if note.kind == kind]
            for kind in ("warning", "repair", "note")
        },
        fit=sections_trust.fit(results.validation),
        fit_charts=charts_data.fit_charts(results.tables),
        convergence=charts_data.convergence(results),
        parameters=[] if parameters is None else parameters.fillna("").to_dict("records"),
    )


def _project(results: Results, name: str) -> dict[str, Any]:
    project, currency = results.projects[name], results.currency
    summary = project.summary
    return {
        "summary": summary,
        "verdict": verdict.verdict(summary, currency),
        "asserted": verdict.asserted(summary, currency),
        "figures": verdict.figures(summary, currency),
        "basis": verdict.basis(summary, currency),
        "interaction": verdict.interaction(name, summary, currency),
        "account": account.benefit_account(summary, currency),
        "user_benefits": sections.user_benefits(project, currency),
        "revenue": sections.revenue(summary, currency),
        "externalities": sections.externalities(summary, currency),
        "modelled_years": sections.modelled_years(project, currency),
        "winners": sections.winners(project, currency),
        "gains": sections.gains(project, currency),
        "paths": sections_paths.described(project, currency),
        "vintages": sections_vintages.described(project),
        "has_links": project.links is not None,
        "link_changes": sections.link_changes(project.links),
        "vehicle_km": sections.vehicle_km(summary),
        "charts": charts_data.project_charts(project, currency),
        "checks": sections_trust.checks(summary),
        "robustness": sections_trust.robustness(results, name),
        "numerical_error": account.money(summary["numerical_error"], currency),
    }


def _images(maps: dict[str, dict[str, bytes]], room: int) -> dict[str, dict[str, str]]:
    """Return the maps as base64, as many kinds of them as there is room for."""
    kept: dict[str, dict[str, str]] = {name: {} for name in maps}
    for kind in MAPS:
        encoded = {name: b64encode(own[kind]).decode("ascii") for name, own in maps.items() if kind in own}
        room -= sum(map(len, encoded.values()))
        if room < 0:
            break
        for name, image in encoded.items():
            kept[name][kind] = image
    return kept
