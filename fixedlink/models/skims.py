"""The costs of a study without a network, in the base year and as the baseline and projects change them."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from fixedlink.errors import EITHER_WAY, Doubt, InputError, Log, listing, suggestion
from fixedlink.exchange import Array, BoolArray, Skims
from fixedlink.formats.arrays import matrix_table
from fixedlink.formats.tables import Table, as_id, match_ids
from fixedlink.formats.zone_matrix import doubts_about_skims, is_triangle
from fixedlink.gis.earth import distance_m
from fixedlink.gis.zones import centroids_and_areas, inner_km
from fixedlink.keys.study import Study
from fixedlink.keys.transport import Ids, SkimChange
from fixedlink.supply.reading import Geography

_PARTS = ("cost", "carrier", "toll")


class SkimTables:
    """Reads a study's skims between `places`: its regions, and then any gateways."""

    def __init__(self, study: Study, tables: Mapping[Path, Table], places: Sequence[str]) -> None:
        assert study.regions is not None
        self._study, self._tables, self._places = study, tables, list(places)
        self._source = study.regions.file.name

    def base(self, geography: Geography, log: Log) -> Skims:
        """Return the base year's skims."""
        given = self._study.skims
        assert given is not None
        if given.coordinates:
            distance = self._between_centres(geography, log)
            return Skims(distance[None], *np.zeros((2, 1, *distance.shape)))
        files = [given.file] if given.file else [users.file for users in given.users.values()]
        parts = np.stack([self._read(file, log) for file in files], axis=1)
        for file, cost in zip(files, parts[0], strict=True):
            if np.isnan(cost).any():
                raise InputError(
                    f"{file.name}: has no value from {self._od_pairs(np.isnan(cost))}. Give one for every "
                    "pair in both directions, and for each region with itself."
                )
            for doubt in doubts_about_skims(file.name, self._places, cost):
                log.doubt(doubt)
        return Skims(*np.nan_to_num(parts))

    def apply_changes(self, skims: Skims, changes: Sequence[SkimChange], key: str, log: Log) -> Skims:
        if not changes:
            return skims
        parts = np.array([skims.logsum, skims.carrier, skims.toll])
        for number, change in enumerate(changes, 1):
            where = f"{key}.skims[{number}]"
            for users in self._classes(change, where):
                if change.file:
                    new = self._read(change.file, log)
                    self._check_change(change.file.name, parts[0, users], new, log)
                    parts[:, users] = np.where(np.isnan(new), parts[:, users], new)
                    continue
                cost, pairs = parts[0, users], self._pairs(change, where)
                factor = 1.0 if change.multiply is None else change.multiply
                cost[pairs] = cost[pairs] * factor + (change.add or 0.0) if change.set is None else change.set
                if (cost < 0).any():
                    raise InputError(
                        f"{where}.add is {change.add:g}, which leaves less than nothing from "
                        f"{self._od_pairs(cost < 0)}. Make it smaller."
                    )
        return Skims(*parts)

    def _check_change(self, file: str, before: Array, new: Array, log: Log) -> None:
        """A file of changes may leave out any pair, so only its pattern shows that some were lost."""
        given = ~np.isnan(new[0])
        if np.isnan(new).all():
            raise InputError(f"{file}: gives no pair a value. Fill in those that change.")
        if is_triangle(given):
            text = f"{file}: changes each pair in one direction only. If it is one triangle, add the other."
            log.doubt(Doubt(text, benefit=(1.0, 2.0)))
        elif lost := self._lost_rows(given, new[0] == before):
            text = f"{file}: repeats unchanged costs, but has none from {lost}. Check that it is whole."
            log.doubt(Doubt(text, npv=EITHER_WAY))
        if not any(doubts_about_skims(file, self._places, before)):
            for doubt in doubts_about_skims(file, self._places, np.where(given, new[0], before)):
                log.doubt(doubt)

    def _read(self, file: Path, log: Log) -> Array:
        """Return the cost, carrier cost and toll by pair, with NaN for what the file does not give."""
        matrix = matrix_table(self._tables[file], log, _PARTS)
        table, others = matrix.table, matrix.columns
        parts = np.full((3, len(self._places), len(self._places)), np.nan)
        if matrix.destination is None or len(others) == 1:
            parts[0] = matrix.values(others[0] if matrix.destination else "cost", self._places, self._source)
            return parts
        if unknown := [name for name in others if name not in map(table.column, _PARTS)]:
            raise InputError(
                f"{table.name}: column {unknown[0]!r} has no meaning here. Beside origin and destination, "
                "give one column, or cost with carrier and toll."
            )
        for number, part in enumerate(_PARTS):
            if table.has(part) or number == 0:
                parts[number] = matrix.values(part, self._places, self._source)
        return parts

    def _lost_rows(self, given: BoolArray, unchanged: BoolArray) -> str:
        """Name the origins that are absent from a file that is otherwise a whole matrix."""
        apart, origins = ~np.eye(len(given), dtype=bool), given.any(axis=1)
        is_copy = origins.sum() > 1 and (given | ~apart)[origins].all() and (unchanged & apart).any()
        return listing(np.array(self._places, object)[~origins]) if is_copy else ""

    def _between_centres(self, geography: Geography, log: Log) -> Array:
        if geography.shapes is None or len(self._places) != len(geography.shapes):
            raise InputError(
                f"skims.coordinates is true, which needs {self._source} to have shapes or the columns lon "
                "and lat, and no gateways. Add them, or give skims.file."
            )
        centres, area_km2 = centroids_and_areas(Table(self._source, geography.regions))
        first, second = np.triu_indices(len(centres), 1)
        km = np.zeros((len(centres), len(centres)))
        km[first, second] = km[second, first] = distance_m(centres[first], centres[second]) / 1000
        np.fill_diagonal(km, inner_km(centres, area_km2))
        log.note(
            "Distances are geodesics between the regions' centres, in km. Within a region they follow its "
            "size."
        )
        return km

    def _classes(self, change: SkimChange, key: str) -> list[int]:
        classes = self._study.trade_classes
        if change.users is None and (len(classes) == 1 or change.multiply is not None):
            return list(range(len(classes)))
        if change.users not in classes:
            fault = f"is {change.users!r}"
            if change.users is None:
                fault = "is missing, and the classes' costs are in different units"
            raise InputError(f"{key}.users {fault}. {suggestion(change.users, classes)}")
        return [classes.index(change.users)]

    def _pairs(self, change: SkimChange, key: str) -> BoolArray:
        origins = self._among(change.origin, f"{key}.origin")
        pairs = np.outer(origins, self._among(change.destination, f"{key}.destination"))
        return pairs | pairs.T if change.both_ways else pairs

    def _among(self, ids: Ids | None, key: str) -> BoolArray:
        if ids is None:
            return np.ones(len(self._places), bool)
        wanted = [as_id(name) for name in (ids if isinstance(ids, list) else [ids])]
        for name in wanted or [""]:
            if match_ids([name], self._places)[0] < 0:
                raise InputError(
                    f"{key}: {name!r} is not in {self._source}. {suggestion(name, self._places)}"
                )
        return np.isin(np.arange(len(self._places)), match_ids(wanted, self._places))

    def _od_pairs(self, pairs: BoolArray) -> str:
        return listing((f"{self._places[r]} to {self._places[s]}" for r, s in np.argwhere(pairs)[:1000]), 4)
