"""Ports and border posts, through which foreign trade loads the network. See docs/model/gateways.md.

On the skims' axes the gateways follow the regions. Together they are the *places*.
"""

from dataclasses import dataclass, field

import numpy as np

from fixedlink.exchange import Array, Skims


@dataclass(frozen=True)
class GatewayFlows:
    """The base year's foreign trade in the goods that send traffic, by (sector, region, gateway)."""

    exports: Array
    """At mill prices."""
    imports: Array
    """At the border's prices."""
    skims: Skims
    """Between all places."""
    hinterland: Array
    """By (gateway, region): where the gateway's half of its carriage is bought. Rows sum to 1."""


@dataclass(frozen=True)
class Gateways:
    names: tuple[str, ...] = ()
    weight: Array = field(default_factory=lambda: np.empty(0))
    decay: float | None = None
    """`None` for each sector's own decay."""
    elasticity: float | None = None
    """`σG`, or `None` for each sector's elasticity between origins."""
    flows: GatewayFlows | None = None
    """Filled in by calibration."""


def between_regions(skims: Skims, regions: int) -> Skims:
    return Skims(*(cost[:, :regions, :regions] for cost in (skims.logsum, skims.carrier, skims.toll)))


def outbound(by_pair: Array, regions: int) -> Array:
    """Return a view, with last axes (region, gateway), of the pairs from a region to a gateway."""
    return by_pair[..., :regions, regions:]


def inbound(by_pair: Array, regions: int) -> Array:
    """Return a view, with last axes (region, gateway), of the pairs from a gateway to a region."""
    return by_pair[..., regions:, :regions].swapaxes(-1, -2)


def between_places(home: Array, exported: Array, imported: Array) -> Array:
    """Join amounts by (class, origin, destination) and by (class, region, gateway) into one array."""
    classes, regions, gateways = exported.shape
    whole = np.zeros((classes, regions + gateways, regions + gateways), np.result_type(home, exported))
    whole[:, :regions, :regions] = home
    outbound(whole, regions)[:], inbound(whole, regions)[:] = exported, imported
    return whole
