"""Warn of a crossing that is drawn as several lines, each of which charges its fare, toll or wait."""

import numpy as np

from fixedlink.errors import Log
from fixedlink.exchange import IntArray
from fixedlink.gis.lines import Sites
from fixedlink.gis.topology import components
from fixedlink.network.links import Links
from fixedlink.supply.layout import Layout
from fixedlink.supply.reading import Geography
from fixedlink.supply.spots import mark
from fixedlink.supply.stretches import continuations
from fixedlink.supply.works import LineState

_BY_LINE = ("fare", "toll", "headway_hours", "delay_hours")
_SHOWN = 3

Runs = dict[tuple[int, ...], str]
"""What each line of a run charges, by the run's lines."""


def repeated_charges(layout: Layout, state: LineState, links: Links) -> Runs:
    """Find the runs of lines that charge alike, with no way on or off between them."""
    if not any(state.values[key].any() for key in _BY_LINE):
        return {}
    stock, line = layout.stock, layout.line
    pairs = continuations(layout.graph, links.open & ~layout.to_empty_zone)
    pairs = pairs[(line[pairs] >= 0).all(axis=1) & (np.diff(stock.way[line[pairs]])[:, 0] != 0)]
    lines, ways = line[pairs], layout.backward[pairs].astype(np.int64)
    # Each has axes (vehicle, pair, its two lines).
    charges = {key: state.values[key][..., ways, lines] for key in _BY_LINE}
    charges = {key: values if values.ndim == 3 else values[None] for key, values in charges.items()}
    equal = {key: (values[..., 0] == values[..., 1]).all(axis=0) for key, values in charges.items()}
    repeated = {key: equal[key] & values.any(axis=(0, 2)) for key, values in charges.items()}
    # Ferries of two types, or with two timetables, are two services.
    alike = equal["headway_hours"] & (np.diff(stock.link_type[lines])[:, 0] == 0)
    twice = np.any(list(repeated.values()), axis=0) & (alike | ~links.carried[pairs].any(axis=1))
    label, found = components(len(stock), lines[twice]), {}
    members: dict[int, set[int]] = {}
    examples: dict[int, int] = {}
    for pair in np.flatnonzero(twice).tolist():
        members.setdefault(run := label[lines[pair, 0]], set()).update(lines[pair].tolist())
        examples.setdefault(run, pair)
    for run, pair in examples.items():
        found[tuple(sorted(members[run]))] = " and ".join(
            f"{key} = {'/'.join(f'{value:g}' for value in dict.fromkeys(values[:, pair, 0]) if value)}"
            for key, values in charges.items()
            if repeated[key][pair]
        )
    return found


def warn_of_repeated_charges(
    layout: Layout, runs: Runs, known: Runs, when: str, geography: Geography, log: Log
) -> None:
    runs = {lines: charge for lines, charge in runs.items() if known.get(lines) != charge}
    if not runs:
        return
    stock = layout.stock
    texts = [
        f"{' and '.join(stock.names(np.array(lines[:6])))}"
        f"{f' and {len(lines) - 6} more' if len(lines) > 6 else ''}, each with {charge}"
        for lines, charge in runs.items()
    ]
    if geography.crs is not None:
        first: IntArray = np.array([lines[0] for lines in runs])
        middles = stock.lines.locate(Sites(first, stock.lines.length_m[first] / 2))
        mark(log, "charge repeated along a crossing", middles, texts)
    rest = f"; and {len(texts) - _SHOWN:,} more such runs" if len(texts) > _SHOWN else ""
    log.warn(
        f"{when}: lines that follow each other, with no way on or off between them, each charge a trip in "
        f"full: {'; '.join(texts[:_SHOWN])}{rest}. If they are one crossing, draw it as one line, or "
        "divide the charge among them."
    )
