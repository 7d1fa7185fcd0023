"""Refuse arrays that an assignment cannot use, naming the link or the pair."""

from collections.abc import Sequence

import numpy as np

from fixedlink.errors import Faults, InputError, listing
from fixedlink.exchange import Array, BoolArray
from fixedlink.network.delay import DELAYS, Given, unfit_parameters
from fixedlink.network.roads import Roads, Trips
from fixedlink.network.routes.finder import Pairs


def check_inputs(roads: Roads, classes: Sequence[Trips], gap: float, route_spread: float | None) -> None:
    if not 0 < gap < 1:
        raise InputError(f"gap is {gap:g}. Give a number between 0 and 1, such as 1e-8.")
    if route_spread is not None and not 0 < route_spread < np.inf:
        raise InputError(f"route_spread is {route_spread:g}. Give a spread above 0, such as 30.")
    for name in ("tail", "head", "zones"):
        nodes = getattr(roads, name)
        if nodes.ndim != 1 or nodes.dtype.kind not in "iu" or nodes.size == 0 or nodes.min() < 0:
            raise InputError(f"The roads' {name} must list node numbers: whole, and from 0 upwards.")
    if roads.head.size != roads.tail.size or not classes:
        raise InputError("Give as many heads as tails, and at least one matrix of trips.")
    faults = Faults()
    with faults.gather():
        _check_links(roads)
    for own in classes:
        with faults.gather():
            _check_class(roads, own)
    faults.raise_any()


def _column(roads: Roads, name: str, values: Array | BoolArray | float) -> Array:
    if np.shape(values) not in ((), roads.tail.shape):
        raise InputError(
            f"{name} has {np.size(values):,} values for {roads.tail.size:,} links. Give one for each."
        )
    return roads.by_link(values)


def _refuse(bad: BoolArray, name: str, values: Array, remedy: str) -> None:
    if bad.any():
        first, *others = np.flatnonzero(bad)
        also = f" The same holds for links {listing(link + 1 for link in others)}." if others else ""
        raise InputError(f"Link {first + 1}, counting from 1: {name} is {values[first]:g}. {remedy}{also}")


def _check_links(roads: Roads) -> None:
    names = ("free_time", "alpha", "beta", "preload", "length", "capacity", "delay_function")
    *amounts, capacity, kind = (_column(roads, name, getattr(roads, name)) for name in names)
    for name, values in zip(names, amounts, strict=False):
        _refuse(~np.isfinite(values) | (values < 0), name, values, "Give a number that is not negative.")
    _refuse(~(capacity > 0), "capacity", capacity, "Give a capacity above 0, or infinity.")
    _refuse(~np.isin(kind, range(len(DELAYS))), "delay_function", kind, f"Give a place in {DELAYS}.")
    free_time, alpha, beta, *_ = amounts
    for bad, key, values, remedy in unfit_parameters(
        kind.astype(int), Given(free_time, capacity, alpha, beta)
    ):
        _refuse(bad, key, values, remedy)


def _check_class(roads: Roads, own: Trips) -> None:
    zones = len(roads.zones)
    if own.matrix.shape != (zones, zones):
        raise InputError(
            f"The trips of {own.name!r} have shape {own.matrix.shape}, but there are {zones} zones."
        )
    if (bad := ~np.isfinite(own.matrix) | (own.matrix < 0)).any():
        origin, destination = np.argwhere(bad)[0]
        raise InputError(
            f"The trips of {own.name!r} from zone {roads.zone_name(origin)} to "
            f"{roads.zone_name(destination)} are {own.matrix[origin, destination]:g}. Give a number that is "
            "not negative."
        )
    for name in ("pce", "toll_factor", "distance_factor"):
        if not 0 <= getattr(own, name) < np.inf:
            raise InputError(
                f"{name} of {own.name!r} is {getattr(own, name):g}. Give a number that is not negative."
            )
    _column(roads, "banned", own.banned)
    toll = _column(roads, "toll", roads.toll if own.toll is None else own.toll)
    _refuse(
        ~np.isfinite(toll) | (toll * own.toll_factor < 0), "toll", toll, "Give a number that is not negative."
    )


def require_paths(roads: Roads, own: Trips, pairs: Pairs, found: BoolArray) -> None:
    if not found.all():
        origins, destinations = pairs.origin[~found], pairs.destination[~found]
        trips = own.matrix[origins, destinations]
        named = (
            f"{roads.zone_name(origin)} to {roads.zone_name(destination)} ({amount:,.10g} trips)"
            for origin, destination, amount in zip(origins, destinations, trips, strict=True)
        )
        raise InputError(
            f"{trips.sum():,.10g} trips of class {own.name!r} have no path, from zone {listing(named)}. "
            "Join these zones by links that the class may use, or remove the trips."
        )
