"""Refuse at once a study that is too large for the model, or for this machine."""

import psutil

from fixedlink.errors import InputError
from fixedlink.keys.study import Study
from fixedlink.models.kinds import kind_of
from fixedlink.supply.reading import Geography

MOST_ZONES = 20_000

# Bytes, fitted to the peaks of benchmarks/scale.py.
_AT_REST = 0.8 * 2**30
_FOR_A_LINE = 4_000
_FOR_A_LINE_AND_ZONE = 80  # routes are longer on a finer network
_MOST_FOR_LINES_AND_ZONES = 3 * 2**29  # it is fitted no further
_FOR_A_PAIR_AND_MODE = 150
_MORE_FOR_A_PERIOD = 450
_WITH_A_PROJECTS_PAIRS = 1.25
_SKIMS_AT_ONCE = 4
# A run keeps earlier loadings while they fit in a fixed room. The last two are counted above.
_FOR_SPARE_LOADINGS = 700
_FOR_TWO_LOADINGS = 300
_ROOM_FOR_LOADINGS = 5 * 2**30


def zone_count(study: Study, geography: Geography) -> int:
    """Return the most zones that the study can have, without its gateways."""
    count = len(geography.zones.cells) if geography.zones else len(geography.region_ids)
    if study.zones.places:
        count = min(count, study.zones.count or study.zones.per_region * len(geography.region_ids))
    return count + (len(geography.stations.cells) if geography.stations else 0)


def refuse_too_many_zones(study: Study, geography: Geography) -> None:
    if (count := max(zone_count(study, geography), len(geography.region_ids))) > MOST_ZONES:
        raise InputError(
            f"zones: there are {count:,} zones or regions, and the limit is {MOST_ZONES:,}. Merge some."
        )


def refuse_beyond_memory(study: Study, geography: Geography, pairs: dict[str, int], sectors: int) -> None:
    """`pairs` holds the number of pairs with trips, for the classes that have a matrix."""
    zones, regions = zone_count(study, geography), len(geography.region_ids)
    periods = max(1, len(study.network.periods) if study.network else 1)
    budget, choices = study.solver.pairs, 0
    for name, users in study.users.items():
        count = pairs.get(name, zones**2)
        count = count if count <= budget else int(_WITH_A_PROJECTS_PAIRS * budget / len(study.users))
        choices += count * len(users.modes) * users.segment_count
    of_economy = kind_of(study).memory(study, regions, sectors)
    if not (study.network or of_economy):  # there is no estimate
        return
    lines = sum(map(len, geography.layers.values()))
    needs = {
        "links": _FOR_A_LINE * lines + min(_FOR_A_LINE_AND_ZONE * lines * zones, _MOST_FOR_LINES_AND_ZONES),
        "zones": _for_pairs(choices, periods)
        + 8 * zones**2 * (_SKIMS_AT_ONCE + len(study.trade_classes) + len(pairs)),
        **of_economy,
    }
    need_gib = (_AT_REST + sum(needs.values())) / 2**30
    have_gib = study.solver.memory_gib or psutil.virtual_memory().total / 2**30
    if need_gib > have_gib:
        raise InputError(
            f"With {zones:,} zones and {regions:,} regions, this study needs about {need_gib:,.1f} GiB of "
            f"memory, and there are {have_gib:,.1f}. Use fewer "
            f"{max(needs, key=needs.__getitem__)}, or raise solver.memory_gib to try anyway."
        )


def _for_pairs(choices: int, periods: int) -> int:
    """`choices` counts each pair once for each of its classes' modes and segments."""
    loaded = choices * periods
    spare = min(_FOR_SPARE_LOADINGS * loaded, max(0, _ROOM_FOR_LOADINGS - _FOR_TWO_LOADINGS * loaded))
    return _FOR_A_PAIR_AND_MODE * choices + _MORE_FOR_A_PERIOD * loaded + spare
