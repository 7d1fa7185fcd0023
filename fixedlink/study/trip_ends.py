"""Trip generation: each purpose's productions and attractions, from rates on the zones' columns."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array
from fixedlink.formats.tables import match_ids
from fixedlink.keys.study import NetworkStudy
from fixedlink.keys.transport import DemandKeys, PurposeKeys, TideKeys, TripDecay
from fixedlink.network.gravity import CostDecay, Purpose
from fixedlink.supply.reading import Geography
from fixedlink.supply.supply import BaseSupply
from fixedlink.supply.zone_columns import zone_column

_BETWEEN_SMALL_STATIONS = 0.02
_LONG_INNER_KM = 5.0

Column = Callable[[str, str], Array]
"""Returns a column by zone, given its name and the key that names it."""


def trip_purposes(
    study: NetworkStudy,
    geography: Geography,
    supply: BaseSupply,
    name: str,
    load: float,
    growth: Array,
    log: Log,
) -> tuple[Purpose, ...]:
    """`load` turns the vehicles at external stations into trips. `growth` is by (end, zone)."""
    demand, key = study.users[name].demand, f"users.{name}.demand"
    assert demand
    level, factors = study.users[name].level, trip_end_factors(key, demand, supply)
    column, weight = partial(zone_column, study, geography, supply), supply.zones["weight"].to_numpy(float)
    if demand.destinations == "fixed":
        log.warn(
            f"The trips of {name} come from a gravity model, but keep their destinations whatever a project "
            f"does, which understates the gain from joining places. Set {key}.destinations to 'balanced' or "
            "'free'."
        )
    elif not study.zones.places:
        _warn_of_lone_zones(supply, log)
    if demand.decay:
        if np.isnan(weight).any():
            raise InputError(
                f"{key}.trips_per_head_per_year is {demand.trips_per_head_per_year:g}, but the zones have no "
                "population. Name its column in zones.weight."
            )
        made, drawn = level * (demand.trips_per_head_per_year or 0) * weight * growth
        return (replace(_purpose(key, demand, demand.decay, made, drawn), factors=factors),)
    purposes, scale = [], level * (demand.scale or 1.0)
    for label, keys in demand.purposes.items():
        at = f"{key}.purposes.{label}"
        made = drawn = scale * _by_rates(column, keys.productions, f"{at}.productions")
        if keys.attractions:
            drawn = _by_rates(column, keys.attractions, f"{at}.attractions")
        returns = bool(keys.attractions) if keys.returns is None else keys.returns
        purpose = _purpose(at, demand, keys.decay, made * growth[0], drawn * growth[1])
        purpose = replace(purpose, homeward=returns / 2, factors=factors)
        purposes.append(_with_tides(study, purpose, keys) if keys.periods else purpose)
    if external := demand.external:
        inland = np.sum(
            [
                each.productions + each.attractions * each.productions.sum() / each.attractions.sum()
                for each in purposes
            ],
            axis=0,
        )
        if external.attractions:
            inland = _by_rates(column, external.attractions, f"{key}.external.attractions") * growth[1]
        elif not purposes:
            inland = np.nan_to_num(weight) * growth[1]
        if level != 1 or (demand.elasticity and demand.destinations == "fixed"):
            log.warn(
                f"{key}.external: the stations' volumes follow the class's elasticity or level too. "
                "To hold them, give the external trips a class of their own."
            )
        at = f"{key}.external"
        purposes += _external_purposes(at, demand, column, inland, scale * load, growth, supply, log)
    return tuple(purposes)


def tides_of(study: NetworkStudy, given: Mapping[str, TideKeys]) -> Array:
    """Return the shares by (outward or homeward, period)."""
    by_period = [given.get(period, TideKeys()) for period in study.network.periods]
    return np.array([[tide.outward, tide.homeward] for tide in by_period]).T


def _with_tides(study: NetworkStudy, purpose: Purpose, keys: PurposeKeys) -> Purpose:
    tides = tides_of(study, keys.periods)
    outward, homeward = tides.sum(axis=1).tolist()
    return replace(purpose, homeward=homeward / (outward + homeward), tides=tides / (outward + homeward))


def trip_end_factors(key: str, demand: DemandKeys, supply: BaseSupply) -> Array | None:
    """Return a row for origins and one for destinations, by zone."""
    if not (given := demand.trip_end_factors):
        return None
    place, factors = match_ids(list(given), list(supply.zones["zone"])), np.ones((2, len(supply.zones)))
    if (place < 0).any():
        raise InputError(
            f"Study file, {key}.trip_end_factors: there is no zone {listing(np.array([*given])[place < 0])}. "
            "Factors hold only for the zones that they were fitted on: fit them again."
        )
    factors[:, place] = np.transpose(list(given.values()))
    return factors


def _warn_of_lone_zones(supply: BaseSupply, log: Log) -> None:
    """A point with no near neighbour is given long trips within it, which sends its people elsewhere."""
    zones = supply.zones[~supply.zones["external"] & (supply.zones["inner_km"] > 0)]
    far = zones[zones["inner_km"] > max(_LONG_INNER_KM, 2.5 * zones["inner_km"].median())]
    if len(far):
        lengths = listing(
            f"{zone} ({km:.3g} km)" for zone, km in zip(far["zone"], far["inner_km"], strict=True)
        )
        log.warn(
            f"Trips within zone {lengths} are taken to be much longer than within the others, which sends "
            "more of them elsewhere. If a project serves such a zone, divide it, or draw it as a polygon."
        )


def matrix_purpose(key: str, demand: DemandKeys, origins: Array, destinations: Array) -> Purpose | None:
    """Return how the trips of a matrix with these totals choose their destinations, if they do."""
    return _purpose(key, demand, demand.decay, origins, destinations) if demand.decay else None


def _purpose(key: str, demand: DemandKeys, keys: TripDecay, made: Array, drawn: Array) -> Purpose:
    decay = CostDecay(keys.power or 0.0, 0.0, "power" if keys.form == "power" else "rate", keys.mean_km)
    balanced, chosen = demand.destinations != "free", demand.destinations != "fixed"
    return Purpose(key, made, drawn, decay.with_value(keys.value or 0.0), balanced, chosen)


def _by_rates(column: Column, rates: Mapping[str, float], key: str) -> Array:
    trips = np.sum([rate * column(name, key) for name, rate in rates.items()], axis=0)
    if not trips.any():
        raise InputError(f"Study file, {key}: these rates give no zone any trips. Check {listing(rates)}.")
    return np.asarray(trips)


def _external_purposes(
    key: str,
    demand: DemandKeys,
    column: Column,
    inland: Array,
    scale: float,
    growth: Array,
    supply: BaseSupply,
    log: Log,
) -> Iterator[Purpose]:
    """Yield the trips that enter, leave and pass through. The stations keep their volumes."""
    keys = demand.external
    assert keys
    entering, leaving = growth * [
        scale * column(getattr(keys, way), f"{key}.{way}") for way in ("entering", "leaving")
    ]
    station, ids = (entering > 0) | (leaving > 0), supply.zones["zone"].to_numpy()
    share = column(keys.through, f"{key}.through") if isinstance(keys.through, str) else keys.through
    if np.any(over := station & (share > 1)):
        raise InputError(
            f"Study file, {key}.through: {keys.through} is above 1 at station {listing(ids[over])}. Give the "
            "share of its traffic that passes through, between 0 and 1."
        )
    inland = inland * ~station
    if not inland.any():
        raise InputError(
            f"Study file, {key}: no zone attracts these trips. Give attractions, or zones.weight."
        )
    # As much must pass out as passes in, and no station can pass more than it counts.
    ends = np.array([share * entering, share * leaving])
    totals = ends.sum(axis=1, keepdims=True)
    ends *= np.divide(totals.min(), totals, out=np.zeros((2, 1)), where=totals > 0)
    if np.ptp(totals) > 0.01 * totals.max():
        log.repair(
            f"{key}.through: {totals[0, 0] / scale:,.0f} vehicles pass in and {totals[1, 0] / scale:,.0f} "
            "pass out, so the excess starts or ends in the zones."
        )
    passing = ends.sum(axis=0)
    if (excess := passing.max() - totals.min()) > 1e-9 * totals.min():
        # The smaller stations keep a little traffic between them, or no scaling could meet the totals.
        excess += _BETWEEN_SMALL_STATIONS * np.sort(passing)[:-2].sum()
        ends[:, passing.argmax()] = np.maximum(ends[:, passing.argmax()] - excess, 0)
        log.repair(
            f"{key}.through: more passes through station {ids[passing.argmax()]} than the others can take, "
            f"so {excess / scale:,.0f} of its vehicles each way start or end in the zones."
        )
    for homeward, volumes in enumerate(np.array([entering, leaving]) - ends):
        purpose = _purpose(key, demand, keys.decay, np.maximum(volumes, 0), inland)
        yield replace(purpose, balanced=False, homeward=homeward, counted=True)
    yield Purpose(f"{key}.through", ends[0], ends[1], CostDecay(), within_zones=False)
