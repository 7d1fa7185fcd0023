"""A project's tables as a reader sees them, with the regions' names in place of their ids."""

from dataclasses import replace
from typing import Any

from fixedlink.gis.region_names import region_names
from fixedlink.results.results import ProjectOutputs

_ENDS = ("origin", "destination")


def with_region_names(project: ProjectOutputs) -> ProjectOutputs:
    """Zones keep their ids, and gain their `region_name`."""
    if project.regions is None or "name" not in project.regions:
        return project
    names = dict(zip(project.regions["region"], region_names(project.regions), strict=True))

    def named(table: Any, *columns: str) -> Any:
        if table is None:
            return None
        return table.assign(
            **{own: table[own].map(names).fillna(table[own]) for own in columns if own in table}
        )

    tables = {
        key: named(table, "region", *(_ENDS if key == "commuting" else ()))
        for key, table in project.tables.items()
    }
    if "zones" in tables:
        tables["zones"]["region_name"] = tables["zones"]["region"]
    return replace(
        project, regions=named(project.regions, "region"), trade=named(project.trade, *_ENDS), tables=tables
    )
