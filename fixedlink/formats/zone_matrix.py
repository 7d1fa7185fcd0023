"""A matrix on the zones that its file names, before they are matched to a network's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array
from fixedlink.formats.spellings import places


@dataclass
class ZoneMatrix:
    """Not frozen, since users change it in memory."""

    source: str
    ids: Sequence[str]
    values: Array
    row_of: Callable[[int], int] | None = None
    """For messages: a row of the file that names the id in this place."""
    remedy: str = "Correct the id, or add the zone to the network."

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """A reader's `row_of` is a closure, which could not be sent to another process."""
        row_of = [*map(self.row_of, range(len(self.ids)))].__getitem__ if self.row_of else None
        return ZoneMatrix, (self.source, self.ids, self.values, row_of, self.remedy)

    def on(self, zone_ids: Sequence[str], log: Log) -> Array:
        """Return the values in the order of `zone_ids`. Pairs that the file leaves out have none."""
        self._refuse_bad_trips()
        found = np.array(places(self.ids, zone_ids), int)
        known = found >= 0
        if lost := [
            self.ids[n] for n in np.flatnonzero(~known & (self.values.any(0) | self.values.any(1))).tolist()
        ]:
            row = f", row {self.row_of(self.ids.index(lost[0]))}" if self.row_of else ""
            others = f" The same holds for {listing(lost[1:])}." if lost[1:] else ""
            raise InputError(
                f"{self.source}{row}: zone {lost[0]!r} has trips, but is not among the zones "
                f"{listing(zone_ids)}. {self.remedy}{others}"
            )
        if twice := [
            self.ids[n] for n in np.flatnonzero(known & (np.bincount(found + 1)[found + 1] > 1)).tolist()
        ]:
            raise InputError(
                f"{self.source}: {listing(map(repr, twice))} name the same zone. Keep one of each."
            )
        if idle := [self.ids[n] for n in np.flatnonzero(~known).tolist()]:
            log.repair(f"{self.source}: left out unknown zones that have no trips: {listing(idle)}.")
        matrix = np.zeros((len(zone_ids), len(zone_ids)))
        matrix[np.ix_(found[known], found[known])] = self.values[np.ix_(known, known)]
        return matrix

    def _refuse_bad_trips(self) -> None:
        """The readers do so too, but a notebook may have changed the values since."""
        for row, column in np.argwhere(~(np.isfinite(self.values) & (self.values >= 0)))[:1].tolist():
            raise InputError(
                f"{self.source}, as changed in memory: the trips from {self.ids[row]!r} to "
                f"{self.ids[column]!r} are {self.values[row, column]:g}. Give a number that is not negative."
            )


def whole_numbers(ids: Sequence[str]) -> list[int] | None:
    """Return the ids as numbers, if each would be written back as it is."""
    plain = all(own.isascii() and own.isdigit() and len(own) < 16 and str(int(own)) == own for own in ids)
    return [int(own) for own in ids] if plain else None


def refuse_name(path: Path, name: str | None) -> None:
    if name is not None:
        raise InputError(f"{path.name}: holds one matrix, which has no name. Leave out {name!r}.")


def refuse_lookup(path: Path, lookup: str | None) -> None:
    if lookup is not None:
        raise InputError(f"{path.name}: only OMX has lookups. Leave out the lookup {lookup!r}.")
