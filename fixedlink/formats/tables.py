"""A table's cells as ids and numbers, with errors that name the cell at fault; its labels, and selectors."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fixedlink.errors import InputError, Log, listing, suggestion
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats import spellings
from fixedlink.formats.framing import is_total
from fixedlink.formats.sources import Cell, Selector
from fixedlink.formats.spellings import NOTHING, Mark, column_key, id_key, is_number, number, places

_DBF_NAME_LENGTH = 10
_LABEL = re.compile(
    r"(.* )?(code|id|name|label|description)|zone|taz|region|sector"
    r"|(no|nr)\.?|#|index|unnamed: \d+|.*(コード|番号)|"
)


def as_id(value: object) -> str:
    """Return a cell as an id: `12`, `12.0` and `" 12"` are all `"12"`, and a missing value is `""`."""
    if value is None or pd.isna(value):
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = str(value).strip()
    is_whole = text[-1:] == "0" and text.isascii() and id_key(text).lstrip("-").isdigit()
    return id_key(text) if is_whole else text


def match_ids(names: Iterable[str], known: Sequence[str], key: Callable[[str], str] = id_key) -> IntArray:
    """Return each name's place in `known`, whatever its letter case and spacing or else by `key`, or −1."""
    codes, distinct = pd.factorize(np.array(list(names), dtype=object))
    matches = np.array(places(distinct, known), dtype=np.int64)
    if key is not id_key:
        matches[matches < 0] = places(distinct[matches < 0], known, key)
    return matches[codes]


@dataclass(frozen=True)
class Recoded:
    """What concordances make of a table of amounts, until its reader sums it."""

    written: pd.DataFrame
    """The columns whose ids were replaced, as they were."""
    by_column: dict[str, dict[str, dict[str, float]]]
    """Shares, by column, old id and new id."""
    headings: dict[str, dict[str, float]]


@dataclass(frozen=True)
class Table:
    """A file's cells, indexed by the row numbers that its user sees, and the name to blame."""

    name: str
    cells: pd.DataFrame
    decimal: Mark | None = None
    """If the study states it."""
    separator: str | None = ","
    totals: pd.DataFrame | None = None
    """The rows that were passed over as totals."""
    known: frozenset[str] = frozenset()
    """The `id_key` of each of the study's ids that looks like a total."""
    selected_by: tuple[str, ...] = ()
    """The columns in the file's `where`."""
    marked: dict[str, list[int]] = field(default_factory=dict)
    """By column, the rows that are blank because they held a mark for missing."""
    recoded: Recoded | None = None

    @property
    def as_written(self) -> pd.DataFrame:
        """The cells before any concordance that is yet to be summed."""
        if self.recoded is None:
            return self.cells
        return self.cells.assign(**dict(self.recoded.written.loc[self.cells.index].items()))

    @property
    def names(self) -> list[str]:
        shapes = "geometry" in self.cells.columns and self.cells["geometry"].dtype.name == "geometry"
        return [str(name) for name in self.cells.columns.tolist() if not (shapes and name == "geometry")]

    def column(self, name: str) -> str | None:
        """Return the column that a name means: in any letter case, or cut to ten letters as in a `.dbf`."""
        if name != "geometry" and name in self.cells.columns:
            return name
        known = self.names
        matches = [column for column in known if column_key(column) == column_key(name)]
        if not matches and len(name) > _DBF_NAME_LENGTH:
            cut = name[:_DBF_NAME_LENGTH].casefold()
            matches = [column for column in known if column.casefold() == cut]
            # GDAL renames a second field with the same ten letters to its first eight and a number.
            alike = [c for c in known if matches and len(c) == _DBF_NAME_LENGTH and c not in matches]
            matches += [c for c in alike if c[:8].casefold() == cut[:8] and c[8:].lstrip("_").isdigit()]
        if len(matches) > 1:
            raise InputError(
                f"{self.name}: {name!r} could mean any of the columns {listing(matches)}. Write one of those."
            )
        return matches[0] if matches else None

    def has(self, name: str) -> bool:
        return self.column(name) is not None

    def require(self, *columns: str) -> None:
        if missing := [column for column in columns if not self.has(column)]:
            raise InputError(*(f"{self.name}: no column {c!r}. {suggestion(c, self.names)}" for c in missing))

    def __getitem__(self, name: str) -> pd.Series:
        self.require(name)
        return self.cells[self.column(name)]

    def ids(self, column: str, *, unique: bool = False) -> list[str]:
        """Return a column as ids, none of them empty."""
        codes, distinct = pd.factorize(self[column].astype(object), use_na_sentinel=False)
        names = np.array([as_id(cell) for cell in distinct], dtype=object)
        self.refuse((names == "")[codes], column, "Fill it in, or delete the row.")
        if unique:
            keys = pd.Series(np.array([id_key(name) for name in names], dtype=object)[codes])
            fault = "An earlier row has the same id, apart perhaps from case or spaces"
            self.refuse(keys.duplicated(), column, f"{fault}: give each row its own.")
        return list(names[codes])

    def positions(
        self, column: str, known: Sequence[str], source: str, key: Callable[[str], str] = id_key
    ) -> IntArray:
        """Return the place in `known`, the ids that `source` lists, of each id in a column."""
        ids = self.ids(column)
        at = match_ids(ids, known, key)
        if (at < 0).any():
            name = ids[int(np.argmin(at))]
            padded = [other for other in known if other.lstrip("0") == name.lstrip("0")]
            hint = f"Leading zeros count: did you mean {padded[0]!r}?" if padded else suggestion(name, known)
            self.refuse(at < 0, column, f"It is not in {source}: correct it or add it there. {hint}")
        return at

    def numbers(self, column: str, *, negative: bool = False, blank: float | None = None) -> Array:
        """Return a column as finite numbers, which may be below zero only if `negative`.

        `blank` is the value of an empty cell or a dash, which is otherwise an error. It may be NaN.
        """
        cells = self[column]
        if pd.api.types.is_numeric_dtype(cells):
            values = cells.to_numpy(np.float64, na_value=np.nan).copy()
            empty = np.isnan(values)
        else:
            codes, distinct = pd.factorize(cells.astype(object).where(cells.notna(), ""))
            texts = [cell.strip() for cell in distinct if isinstance(cell, str)]
            mark = self._mark(column, texts)
            parsed = [number(cell.strip(), mark) if isinstance(cell, str) else cell for cell in distinct]
            figures = [cell if isinstance(cell, int | float) else np.nan for cell in parsed]
            blanks = [isinstance(cell, str) and bool(NOTHING.fullmatch(cell.strip())) for cell in distinct]
            values, empty = np.array(figures, float)[codes], np.array(blanks, bool)[codes]
        empty &= blank is not None
        self.refuse(~np.isfinite(values) & ~empty, column, "Write a number, such as 0 or 1234.5.")
        if not negative:
            self.refuse(values < 0, column, "It cannot be negative.")
        values[empty] = blank or 0.0
        return np.asarray(values)

    def _mark(self, column: str, texts: list[str]) -> Mark:
        """Return the decimal mark that the column shows, or else the rest of the file. Never guess."""
        if self.decimal:
            return self.decimal
        shown = spellings.marks_shown(texts)
        punctuated = [text for text in texts if "." in text or "," in text]
        either = [text for text in punctuated if None not in (number(text, "."), number(text, ","))]
        if not shown and not either:
            return "."
        shown = shown or self._marks_in_the_file
        if len(shown) == 1:
            return next(iter(shown))
        if not shown and self.separator == "," and not any("," in text for text in either):
            return "."
        odd = either[0] if either else next(text for text in texts if spellings.marks_shown([text]) == {","})
        mixed = "The file has both decimal points and decimal commas"
        fault = mixed if shown else "Its last three digits may be decimals or not"
        remedy = (
            f"{fault}. Save the table as .xlsx, or with commas between cells, decimal points and no "
            'thousands separators. Or, in a study file, say which with { file = "...", decimal = "." } or '
            'decimal = ",".'
        )
        self.refuse(self[column].astype(str).str.strip() == odd, column, remedy)
        raise AssertionError("The cell is in the column.")

    @cached_property
    def _marks_in_the_file(self) -> set[Mark]:
        shown: set[Mark] = set()
        for _, cells in self.cells.select_dtypes(exclude="number").items():
            if cells.dtype.name == "geometry":  # a name that pandas knows only once geopandas is imported
                continue
            sample = cells.iloc[:5000]
            texts = [cell for cell in sample if isinstance(cell, str) and not NOTHING.fullmatch(cell)]
            if all(map(is_number, texts)):
                shown |= spellings.marks_shown(texts)
        return shown

    def is_blank(self, column: str) -> BoolArray:
        return np.asarray(self[column].isna() | (self[column] == ""))

    def is_marked(self, column: str) -> BoolArray:
        return self.is_blank(column) & self.cells.index.isin(self.marked.get(self.column(column) or "", []))

    def is_total(self, name: str) -> bool:
        return is_total(name) and id_key(name) not in self.known

    def knowing(self, ids: Iterable[str]) -> "Table":
        """Return the table with further ids that are no totals."""
        return replace(self, known=self.known | {id_key(name) for name in ids if is_total(name)})

    def is_text(self, column: str) -> bool:
        """Return whether a column has words and no number, as a column of names does."""
        cells = [cell for cell in self[column].unique() if not NOTHING.fullmatch(as_id(cell))]
        return bool(cells) and all(isinstance(cell, str) and not is_number(cell) for cell in cells)

    def only(self, rows: BoolArray) -> "Table":
        return replace(self, cells=self.cells[rows])

    def select_rows(self, where: Selector, log: Log) -> "Table":
        """Apply the file key `where`."""
        key = f"{self.name}, where"
        kept = select([self], where, key)
        for text in absent_values([self], where, key):
            log.warn(text)
        log.note(f"{self.name}: where keeps {kept.sum():,} of {len(kept):,} rows.")
        totals = None
        if self.totals is not None:
            with suppress(InputError):  # totals of other rows too check nothing
                totals = self.totals[select([Table(self.name, self.totals)], where, key)]
        columns = tuple(self.column(column) or column for column in where)
        return replace(self, cells=self.cells[kept], totals=totals, selected_by=columns)

    def without_total_rows(self, columns: Iterable[str], log: Log) -> "Table":
        """Return a long table without the rows in which one of these columns names a total."""
        totals = np.zeros(len(self.cells), bool)
        for column in columns:
            totals |= self[column].isin(list(filter(self.is_total, self[column].unique()))).to_numpy()
        if not totals.any() or totals.all():
            return self
        log.repair(f"{self.name}: passed over these rows, as totals: {listing(self.cells.index[totals])}.")
        passed = self.as_written[totals]
        passed = passed if self.totals is None else pd.concat([self.totals, passed]).sort_index()
        return replace(self, cells=self.cells[~totals], totals=passed)

    def refuse(self, bad: Iterable[bool], column: str, remedy: str) -> None:
        """Raise an error that names the first row marked `bad`, and lists the others."""
        cells = self[column][np.asarray(bad, dtype=bool)]
        if len(cells):
            shown = repr(as_id(cells.iloc[0])) if as_id(cells.iloc[0]) else "empty"
            others = f" The same holds in rows {listing(cells.index[1:])}." if len(cells) > 1 else ""
            raise InputError(
                f"{self.name}, row {cells.index[0]}: {column or 'the first column'} is {shown}. "
                f"{remedy}{others}"
            )


def named(table: Table, *names: str) -> str | None:
    """Return the column that has the first of these names that any has."""
    return next((column for name in names if (column := table.column(name)) is not None), None)


def is_label(table: Table, column: str) -> bool:
    """Return whether a column holds names, or is headed as one of codes."""
    return column in table.selected_by or bool(_LABEL.fullmatch(column_key(column))) or table.is_text(column)


def key_column(table: Table, known: Sequence[str]) -> str:
    """Return the column that holds most of the ids `known`: the first, unless one of labels holds more."""

    def known_places(column: str) -> list[int]:
        return places(map(as_id, table[column]), known, column_key)

    first, *others = sorted(table.cells.columns, key=table.selected_by.__contains__)
    matches = {column: known_places(column) for column in [first, *(c for c in others if is_label(table, c))]}
    best = max(matches, key=lambda column: len(set(matches[column]) - {-1}))
    for column, rows in matches.items():
        names_every_row = min(rows) >= 0 and len(set(rows)) == len(rows)
        if names_every_row and min(matches[best]) >= 0 and rows != matches[best]:
            raise InputError(
                f"{table.name}: the columns {best!r} and {column!r} could both name the rows, and they "
                "differ. Delete one."
            )
    return str(best)


def figure_columns(table: Table, keys: Collection[str], log: Log, keep: Sequence[str] = ()) -> list[str]:
    """Return the columns beside `keys` that are neither labels nor totals, or that are named in `keep`."""
    columns = [column for column in table.cells.columns if column not in keys]
    free = [column for column, at in zip(columns, places(columns, keep, column_key), strict=True) if at < 0]
    labels = [column for column in free if is_label(table, column)]
    totals = [column for column in free if table.is_total(column) and column not in labels]
    rest = [column for column in columns if column not in labels + totals]
    # Beside one other column, a total may be the figures that are wanted.
    is_lone = len(rest) == 1 and rest[0] in free
    if not rest or (is_lone and not all(table[total].equals(table[rest[0]]) for total in totals)):
        totals = []
    for kind, passed in (("labels", labels), ("totals", totals)):
        if passed and (rest := [column for column in columns if column not in passed]):
            log.repair(f"{table.name}: passed over these columns, as {kind}: {listing(map(repr, passed))}.")
            columns = rest
    return columns


def amounts(table: Table, column: str, *, blank: float | None = None) -> Array:
    """Return numbers that are not negative. A dash is 0, and an empty cell is `blank`, or else an error.

    A cell that is marked as missing is then NaN, as if its row were left out.
    """
    values, empty = table.numbers(column, blank=0), table.is_blank(column)
    if blank is None:
        table.refuse(empty & ~table.is_marked(column), column, "Write a number, such as 0 or 1234.5.")
    return np.where(empty, np.nan if blank is None else blank, values)


def column_ids(table: Table, column: str) -> np.ndarray:
    """Return `as_id` of every cell in a column, at the cost of one call for each distinct value."""
    cells = table[column]
    try:
        codes, values = pd.factorize(cells)
    except TypeError:  # GeoJSON may hold lists
        codes, values = pd.factorize(
            cells.map(lambda cell: str(list(map(str, cell))) if np.ndim(cell) else str(cell), "ignore")
        )
    return np.array([*map(as_id, values), ""], dtype=object)[codes]


def id_keys(ids: np.ndarray) -> np.ndarray:
    """Return `id_key` of every id, and `None` for `None`."""
    codes, distinct = pd.factorize(ids)
    return np.array([*map(id_key, distinct), None], dtype=object)[codes]


def select(tables: Sequence[Table], where: Selector, key: str) -> BoolArray:
    """Mark the rows, of tables laid end to end, in which every column named has one of its values.

    It is an error if no row is marked.
    """
    chosen = np.ones(sum(len(table.cells) for table in tables), bool)
    for column, values in where.items():
        keys = pd.Series(id_keys(_ids_end_to_end(tables, column, key)), dtype=object)
        chosen &= keys.isin(list(map(id_key, _wanted_ids(values)))).to_numpy()
    if not chosen.any():
        too_narrow = f"{key}: {where} matches no row of {tables[0].name}. Loosen or correct it."
        raise InputError(next(absent_values(tables, where, key), too_narrow))
    return chosen


def absent_values(tables: Sequence[Table], where: Selector, key: str) -> Iterator[str]:
    """Name the values that are in no row: a slip in a list would otherwise pass unseen."""
    for column, values in where.items():
        present = set(_ids_end_to_end(tables, column, key)) - {None}
        keys = set(map(id_key, present))
        absent = [value for value in _wanted_ids(values) if id_key(value) not in keys]
        if absent:
            yield (
                f"{key}: {column} = {listing(map(repr, absent))} matches no row of {tables[0].name}. "
                + suggestion(absent[0], sorted(present)[:1000])
            )


def _wanted_ids(values: Cell | list[Cell]) -> list[str]:
    return [as_id(value) for value in (values if isinstance(values, list) else [values])]


def _ids_end_to_end(tables: Sequence[Table], column: str, key: str) -> np.ndarray:
    if not any(table.has(column) for table in tables):
        known = [name for name in tables[0].cells.columns if name != "geometry"]
        raise InputError(f"{key}: {tables[0].name} has no column {column!r}. {suggestion(column, known)}")
    by_table = [column_ids(t, column) if t.has(column) else np.full(len(t.cells), None) for t in tables]
    return np.concatenate(by_table)
