"""An OD matrix on the zones that its file names, and the signs that part of it was lost."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fixedlink.errors import EITHER_WAY, WORTH_MORE, Doubt, InputError, Log, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.concordances import Concordance, spread
from fixedlink.formats.sources import reading_of
from fixedlink.formats.spellings import id_key, places

_MANY_PAIRS = 30  # so many pairs do not all run one way by chance
_SMALL = 3000  # a matrix of so many zones takes 70 MiB
_COPIES = 3  # as read, on the network's zones, and scaled


@dataclass
class ZoneMatrix:
    """Not frozen, since users change it in memory."""

    source: str
    ids: Sequence[str]
    values: Array
    row_of: Callable[[int], int] | None = None
    """For messages: a row of the file that names the id in this place."""
    remedy: str = "Correct the id, or add the zone to the network."
    whole: bool = False
    """Whether the file states a total that its trips add up to."""

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """A reader's `row_of` is a closure, which could not be sent to another process."""
        row_of = [*map(self.row_of, range(len(self.ids)))].__getitem__ if self.row_of else None
        return ZoneMatrix, (self.source, self.ids, self.values, row_of, self.remedy, self.whole)

    def on(self, zone_ids: Sequence[str], log: Log) -> Array:
        """Return the values in the order of `zone_ids`. Pairs that the file leaves out have none."""
        self._refuse_bad_trips()
        place = np.array(places(self.ids, zone_ids), int)
        ids, known = np.array(self.ids, object), place >= 0
        if lost := list(ids[~known & (self.values.any(0) | self.values.any(1))]):
            row = f", row {self.row_of(self.ids.index(lost[0]))}" if self.row_of else ""
            others = f" The same holds for {listing(lost[1:])}." if lost[1:] else ""
            raise InputError(
                f"{self.source}{row}: zone {lost[0]!r} has trips, but is not among the zones "
                f"{listing(zone_ids)}. {self.remedy}{others}"
            )
        if twice := listing(map(repr, ids[known & (np.bincount(place + 1)[place + 1] > 1)])):
            raise InputError(f"{self.source}: {twice} name the same zone. Keep one of each.")
        if idle := list(ids[~known]):
            if not self.values.any():
                raise InputError(
                    f"{self.source}: has no trips, and {listing(map(repr, idle))} are not among the zones. "
                    "Head the rows and columns by the zones' ids, or write the columns origin, destination "
                    "and trips."
                )
            log.repair(f"{self.source}: left out unknown zones that have no trips: {listing(idle)}.")
        refuse_too_large(self.source, len(zone_ids))
        matrix = np.zeros((len(zone_ids), len(zone_ids)))
        matrix[np.ix_(place[known], place[known])] = self.values[np.ix_(known, known)]
        return matrix

    def _refuse_bad_trips(self) -> None:
        """The readers do so too, but a notebook may have changed the values since."""
        for row, column in np.argwhere(~(np.isfinite(self.values) & (self.values >= 0)))[:1].tolist():
            raise InputError(
                f"{self.source}, as changed in memory: the trips from {self.ids[row]!r} to "
                f"{self.ids[column]!r} are {self.values[row, column]:g}. Give a number that is not negative."
            )


@dataclass(frozen=True)
class MatrixBlocks:
    """Square matrices that are worked out together, and are too large to hold."""

    matrices: Sequence[tuple[str, Mapping[str, object]]]
    """Each one's name and attributes."""
    blocks: Callable[[], Iterator[Array]]
    """Yields the rows in order, with axes (matrix, row, column)."""


def from_pairs(
    path: Path,
    matrix: ZoneMatrix,
    pairs: tuple[IntArray, IntArray, Array],
    log: Log,
    *,
    lists_zeros: bool = False,
    wide: bool = False,
) -> ZoneMatrix:
    """Give a matrix its values, after any concordance, and only once its ids and size are checked.

    `pairs` holds the places of origins and destinations in its ids, and trips or NaN. `lists_zeros` says
    that a pair left out of them is a 0 in the file, and `wide` that the reader has looked for lost rows.
    """
    origin, destination, trips = pairs
    ids, concordance = matrix.ids, _concordance_of(path, log)
    refuse_strangers(path, matrix, log)
    if concordance is None:
        refuse_too_large(matrix.source, len(ids))
    if concordance is None or len(ids) <= 3 * _SMALL:
        some, stated = np.zeros((2, len(ids), len(ids)), bool)
        some[origin, destination], stated[origin, destination] = trips > 0, ~np.isnan(trips)
        if doubt := _loss(ids, some, stated, whole=matrix.whole or wide, lists_zeros=lists_zeros):
            log.doubt(Doubt(f"{matrix.source}: {doubt}", npv=WORTH_MORE))
    trips = np.nan_to_num(trips)
    if concordance:
        concordance.require_some(ids, matrix.source)
        parts = concordance.parts(ids, matrix.source, log)
        entry, origin, share, ids = spread(parts, origin)
        destination, trips = destination[entry], trips[entry] * share
        entry, destination, share, _ = spread(parts, destination)
        origin, trips = origin[entry], trips[entry] * share
        refuse_too_large(matrix.source, len(ids))
        remedy = f"List it in {concordance.name}, or correct it."
        matrix = replace(matrix, ids=ids, row_of=None, remedy=remedy)
    values = np.bincount(origin * len(ids) + destination, trips, len(ids) ** 2).astype(float, copy=False)
    return replace(matrix, values=values.reshape(len(ids), len(ids)))


def _concordance_of(path: Path, log: Log) -> Concordance | None:
    """Return the concordance of a matrix's zones, which is for both of its ends."""
    if (given := reading_of(path).concordance) is None:
        return None
    if isinstance(given, Mapping) and set(given) != {"zone"}:
        raise InputError(
            f"{path.name}: a matrix has one concordance, for both ends. Write concordance = FILE, or "
            "concordance.zone."
        )
    from fixedlink.formats.table_files import read_concordance  # and with it pandas

    return read_concordance(given["zone"] if isinstance(given, Mapping) else given, log)


def refuse_strangers(path: Path, matrix: ZoneMatrix, log: Log) -> None:
    """Refuse a large matrix that is mostly of other zones. `ZoneMatrix.on` says more of a small one."""
    zones = reading_of(path).known
    if len(matrix.ids) <= _SMALL or not zones:
        return
    concordance = _concordance_of(path, log)
    known = {*map(id_key, zones), *(concordance.shares if concordance else ())}
    unknown = [at for at, name in enumerate(matrix.ids) if id_key(name) not in known]
    if 2 * len(unknown) > len(matrix.ids):
        row = f", row {matrix.row_of(unknown[0])}" if matrix.row_of else ""
        raise InputError(
            f"{matrix.source}{row}: zone {matrix.ids[unknown[0]]!r} is not among the zones {listing(zones)}, "
            f"nor are {len(unknown) - 1:,} more of its {len(matrix.ids):,} ids. Check that it is made for "
            "these zones or, in a study, give it a concordance."
        )


def refuse_too_large(source: str, zones: int) -> None:
    if zones <= _SMALL:
        return
    import psutil

    need_gib, have_gib = _COPIES * 8 * zones**2 / 2**30, psutil.virtual_memory().total / 2**30
    if need_gib > have_gib:
        raise InputError(
            f"{source}: a matrix of {zones:,} zones needs about {need_gib:,.1f} GiB of memory, and there are "
            f"{have_gib:,.1f}. Check that its ids are those of zones, or merge some."
        )


def refuse_name(path: Path, name: str | None) -> None:
    if name is not None:
        raise InputError(f"{path.name}: holds one matrix, which has no name. Leave out {name!r}.")


def refuse_lookup(path: Path, lookup: str | None) -> None:
    if lookup is not None:
        raise InputError(f"{path.name}: only OMX has lookups. Leave out the lookup {lookup!r}.")


def is_triangle(given: BoolArray) -> bool:
    """Whether pairs among three zones or more are given one way only, as in half of a symmetric matrix."""
    given = given & ~np.eye(len(given), dtype=bool)
    sends, receives = given.any(axis=1), given.any(axis=0)
    count, zones = int(given.sum()), int((sends | receives).sum())
    # Trips from homes to workplaces run one way too, but then no zone is both.
    if count < 3 or (given & given.T).any() or 2 * (sends & receives).sum() < zones - 2:
        return False
    in_order = not (np.triu(given).any() and np.tril(given).any())
    return count == zones * (zones - 1) // 2 or (count >= _MANY_PAIRS and in_order)


def _loss(ids: Sequence[str], trips: BoolArray, stated: BoolArray, *, whole: bool, lists_zeros: bool) -> str:
    """Say what may have been lost, if anything.

    `trips` marks the pairs that have some, and `stated` those that the file gives, if only as 0.
    `ids` are in the order of the file's origins. `whole` says that a stated total shows no row to be lost,
    and `lists_zeros` that the format cannot leave a pair out.
    """
    apart = ~np.eye(len(ids), dtype=bool)
    # Among three zones, zeros that someone wrote are more likely meant than not.
    if is_triangle(trips) and (len(ids) > 3 or not (stated & trips.T & apart).any()):
        sign = "no pair has trips both ways"
        return f"{sign}, so it may be one triangle of a symmetric matrix. If so, add the other."
    if whole or not (fault := _cut_short(ids, trips & apart, trips if lists_zeros else stated, lists_zeros)):
        return ""
    remedy = "" if lists_zeros else " If there are no such trips, write 0 for them."
    return f"may be cut short, since {fault}. Check that it is whole.{remedy}"


def _cut_short(ids: Sequence[str], trips: BoolArray, stated: BoolArray, lists_zeros: bool) -> str | None:
    names, origins, destinations = np.array(ids, object), stated.any(axis=1), stated.any(axis=0)
    both = origins & destinations
    among = trips[np.ix_(both, both)]
    if not among.any() or (among & among.T).sum() < among.sum() / 2:
        return None  # where trips seldom return, a zone may well only send or only receive
    for lacking, others, seen, text in (
        (~origins, origins, trips.sum(axis=0), "trips go to {}, but none come from there"),
        (~destinations, destinations, trips.sum(axis=1), "trips come from {}, but none go there"),
    ):
        lost = lacking & (seen > 0)
        busy = lost & (seen >= max(2, others.sum() / 2))
        at_the_end = lost.sum() > 2 and _ranks(ids)[lost].min() > _ranks(ids)[others].max()
        if at_the_end or (busy.any() and not lists_zeros):
            return text.format(listing(names[lost if at_the_end else busy]))
    last = np.flatnonzero(origins)[-1]
    gaps = ~stated & ~np.eye(len(ids), dtype=bool) & stated.any(axis=1, keepdims=True)
    if len(ids) > 2 and not lists_zeros and gaps[last].any() and not gaps[:last].any():
        return f"its last origin, {names[last]}, alone lacks destinations: {listing(names[gaps[last]])}"
    return None


def _ranks(ids: Sequence[str]) -> Array:
    """Return each id's place in the order in which programs write zones: by number, or else by name."""
    keys = [int(name) for name in ids] if all(name.isdecimal() for name in ids) else list(ids)
    return np.argsort(sorted(range(len(ids)), key=lambda at: (keys[at],))).astype(float)


def doubts_about_zones(
    file: str, trips: Array, zone_ids: Sequence[str], named: Sequence[str], expected: BoolArray | None = None
) -> Iterator[Doubt]:
    """`trips` is by `zone_ids`, of which the file has `named`. Only `expected` zones need have any."""
    used = trips.any(axis=0) | trips.any(axis=1)
    if not used.any():
        yield Doubt(f"{file}: has no trips at all. Check that it is the right matrix.", npv=EITHER_WAY)
        return
    idle = ~used if expected is None else ~used & expected
    absent = idle & (np.array(places(zone_ids, named)) < 0)
    names, count = np.array(zone_ids, object), int(used.sum())
    if absent.any():
        # Where most pairs have trips, a zone without any was lost. In a sparse list it may have had few.
        text = (
            f"{file}: does not name the zones {listing(names[absent])}, which therefore have no trips. Check "
            "that it is whole, and made for these zones."
        )
        if np.count_nonzero(trips) - np.count_nonzero(trips.diagonal()) > count * (count - 1) / 2:
            yield Doubt(text, npv=WORTH_MORE)
        else:
            yield Doubt(text, benefit=(1.0, (1 + float(absent.sum()) / count) ** 2))
    if zeros := listing(names[idle & ~absent]):
        yield Doubt(f"{file}: has only zeros for the zones {zeros}. Check that they have no trips.")


def doubts_about_skims(file: str, ids: Sequence[str], costs: Array) -> Iterator[Doubt]:
    """Programs write 0 for a pair that they have no cost for, which would make its transport free."""
    apart = ~np.eye(len(ids), dtype=bool)
    free, paid = (costs == 0) & apart, (costs > 0) & apart
    unserved = (free | ~apart).all(axis=0) | (free | ~apart).all(axis=1)
    if not free.any():
        return
    if free[apart].all():
        fault = "every cost between regions is 0"
    elif is_triangle(paid) and (free & paid.T).any():
        fault = "one triangle of its costs is 0"
    elif len(ids) > 2 and unserved.any():
        fault = f"every cost from or to {listing(np.array(ids, object)[unserved])} is 0"
    else:
        return
    yield Doubt(f"{file}: {fault}, which makes that transport free. Fill in the costs.", npv=EITHER_WAY)
