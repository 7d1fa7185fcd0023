"""The links that nobody drew: connectors, joins and the spurs of terminals."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.gis.lines import Sites

KINDS = ("line", "connector", "join", "terminal")
LINE, CONNECTOR, JOIN, TERMINAL = range(4)


@dataclass(frozen=True)
class Ties:
    """Straight two-way links to sites on lines. Each exists when the lines at both its ends do."""

    kind: IntArray
    layer: IntArray
    zone: IntArray
    """Where a connector starts. It is -1 for the other kinds, which have a `start`."""
    start: Sites
    end: Sites
    hours: Array
    at_node: BoolArray
    """True if it has no length: the connector of a zone that sits at its end, and a crossover."""
    second: BoolArray
    """True if it ends on the farther carriageway of a road."""

    @classmethod
    def between(cls, kind: int, layer: int, start: Sites, end: Sites, hours: float = 0.0) -> Self:
        count = len(end)
        return cls(
            np.full(count, kind),
            np.full(count, layer),
            np.full(count, -1),
            start,
            end,
            np.full(count, hours),
            np.zeros(count, bool),
            np.zeros(count, bool),
        )

    @classmethod
    def connectors(cls, layer: int, zone: IntArray, end: Sites, *, at_node: bool = False) -> Self:
        count = len(end)
        return cls(
            np.full(count, CONNECTOR),
            np.full(count, layer),
            zone,
            Sites.nowhere(count),
            end,
            np.zeros(count),
            np.full(count, at_node),
            np.zeros(count, bool),
        )

    @classmethod
    def crossovers(cls, layer: IntArray, start: Sites, end: Sites) -> Self:
        every = np.ones(len(end), bool)
        return replace(cls.between(JOIN, 0, start, end), layer=layer, at_node=every, second=every)

    @classmethod
    def none(cls) -> Self:
        return cls.between(JOIN, 0, Sites.nowhere(), Sites.nowhere())

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, which: IntArray | BoolArray) -> "Ties":
        return Ties(*(getattr(self, field.name)[which] for field in fields(self)))

    def __add__(self, other: "Ties") -> "Ties":
        pairs = [(getattr(self, field.name), getattr(other, field.name)) for field in fields(self)]
        return Ties(*(a + b if isinstance(a, Sites) else np.r_[a, b] for a, b in pairs))
