"""Record where the network was repaired or looks suspect, with one counted line in the log for each kind."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from fixedlink.errors import Log, Spots
from fixedlink.exchange import Array
from fixedlink.gis.earth import distance_m, position
from fixedlink.gis.topology import SnappedJunctions
from fixedlink.supply.lines import NetworkLines

Tone = Literal["repair", "warning", "note"]


def mark(log: Log, kind: str, points: Array, texts: Sequence[str], *, repaired: bool = False) -> None:
    """Keep the spots of a kind together, and each once, however many projects come upon it."""
    if not len(texts):
        return
    place = next((n for n, spots in enumerate(log.spots) if spots.kind == kind), len(log.spots))
    known = [
        pair for spots in log.spots[place : place + 1] for pair in zip(spots.points, spots.texts, strict=True)
    ]
    pairs = dict.fromkeys([*known, *zip(map(tuple, points.tolist()), texts, strict=True)])
    log.spots[place : place + 1] = [
        Spots(kind, repaired, [at for at, _ in pairs], [text for _, text in pairs])
    ]


def record(
    log: Log, kind: str, tone: Tone, points: Array, texts: Sequence[str], what: str, remedy: str = ""
) -> None:
    if len(texts):
        mark(log, kind, points, texts, repaired=tone == "repair")
        say = {"repair": log.repair, "warning": log.warn, "note": log.note}[tone]
        example = "such as " if len(texts) > 1 else "namely "
        say(f"{what}: {len(texts):,}, {example}{texts[0]}, at {position(points[0])}. {remedy}".strip())


def record_pairs(
    log: Log,
    lines: NetworkLines,
    pairs: SnappedJunctions,
    kind: str,
    tone: Tone,
    what: str,
    remedy: str = "",
    *,
    gap: bool = True,
) -> None:
    """Record the spots at which two lines meet or fail to, the widest gap first."""
    if not len(pairs):
        return
    points = lines.shapes.locate(pairs.new)
    gap_m = np.round(distance_m(points, lines.shapes.locate(pairs.onto)), 2) * gap
    order = np.lexsort((*points.T, -gap_m))
    names = zip(lines.names(pairs.new.line[order]), lines.names(pairs.onto.line[order]), strict=True)
    texts = [
        f"{name}, {metres:.2f} m from {other_name}" if gap else f"{name} and {other_name}"
        for (name, other_name), metres in zip(names, gap_m[order].tolist(), strict=True)
    ]
    record(log, kind, tone, points[order], texts, what, remedy)
