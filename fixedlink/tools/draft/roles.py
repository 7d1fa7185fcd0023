"""What `init` takes each file for, and which matrices are no demand."""

import re
from collections.abc import Iterator
from pathlib import Path

from fixedlink.formats.sources import reading_of
from fixedlink.tools.draft.files import Files, Trips, name_of

_OBSERVED = r"observ|survey|validat|(^|[\W_])(obs|counts?|counted)($|[\W_])"
_SKIM = r"skim|(^|[\W_])((travel_?)?times?|minutes|costs?|dist|distances?|km|tolls?|fares?)($|[\W_])"
_DEMAND = r"trip|demand|volume|flow"


def set_aside_matrices(files: Files, *, other_traffic: bool) -> None:
    """Keep skims out of the demand, and observed trips too if the same traffic has another source."""

    def says(pattern: str, trips: Trips) -> bool:
        return bool(re.search(pattern, f"{name_of(trips.path)} {trips.name or ''}", re.IGNORECASE))

    skims = [own for own in files.trips if says(_SKIM, own) and not says(_DEMAND, own)]
    rest = [own for own in files.trips if not any(own is skim for skim in skims)]
    demand = [own for own in rest if not says(_OBSERVED, own)]
    files.unread += [f"{_shown(own.path)}: by its name, it holds times or costs, not trips." for own in skims]
    if demand or other_traffic:
        files.unread += [
            f"{_shown(own.path)}: by its name, it holds observed trips. As one more user class they could "
            "count traffic twice. Name it in observed.flows to compare, or as a class's demand.matrix."
            for own in rest
            if says(_OBSERVED, own)
        ]
    files.trips = demand if demand or other_traffic else rest


def roles(files: Files) -> Iterator[str]:
    """Say what each file was taken for, where there is no draft to show it."""
    kinds = {
        "a layer of links": [own.path for own in files.lines],
        "a network": files.networks,
        "the coordinates of a network's nodes": files.nodes,
        "zones, regions or places": [own.path for own in files.areas],
        "a matrix of trips": [own.path for own in files.trips],
        "an input-output table": list(files.io_tables),
        "observed trade": files.trade,
        "traffic counts": files.counts,
        "a table with no coordinates, such as activity or zones at nodes": [own.path for own in files.tables],
    }
    for kind, paths in kinds.items():
        yield from (f"{_shown(path)} was taken for {kind}." for path in paths)


def _shown(path: Path) -> str:
    part = reading_of(path).layer or reading_of(path).sheet
    return f"{path.name} ({part})" if part else path.name or str(path)
