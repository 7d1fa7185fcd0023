"""Give each row and column of a published table its role, and leave out what is counted twice."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fixedlink.errors import InputError, listing
from fixedlink.exchange import Array
from fixedlink.formats.spellings import column_key
from fixedlink.keys.economy import EconomyKeys, names
from fixedlink.models.input_output.published.blocks import Block
from fixedlink.models.input_output.terms import Heading, is_code, sector_key, words

SECTOR, TOTAL, PART = "sector", "total", "part of another"
FINAL = ("households", "investment", "inventories", "exports", "visitors")
_STATED = ("output", "value added", "gdp", "memo", TOTAL, PART)
_FAMILY = {"inventories": "investment", "duties": "imports", "subsidies": "taxes", "mixed income": "capital"}
_FINER = {
    "taxes": ("product taxes", "subsidies", "foreign taxes"),
    "imports": ("duties",),
    "exports": ("visitors",),
    "factor": ("labour", "capital", "mixed income", "business consumption"),
}
"""What a heading may still say of itself, once the study has given it a role."""
_SPANNED = re.compile(r"\b(goods|services|eu|world)\b")
_ROUNDING = 1e-3


@dataclass
class Flows:
    """A table by its labels. Products head the rows, and industries or products the columns."""

    name: str
    cells: pd.DataFrame
    rows: dict[str, str]
    """Each row's role."""
    columns: dict[str, str]
    headings: dict[tuple[str, str], Heading] = field(default_factory=dict)
    """By axis and label."""

    def rows_of(self, *roles: str) -> list[str]:
        return [label for label, role in self.rows.items() if role in roles]

    def columns_of(self, *roles: str) -> list[str]:
        return [label for label, role in self.columns.items() if role in roles]

    def match(self, axis: str, labels: list[str], other: "Flows", among: list[str]) -> dict[str, str]:
        """Return the label in another table, `among` those given, for each of `labels` that has one."""
        others = [other.headings[axis, label] for label in among]
        pairs = matches([self.headings[axis, label] for label in labels], others)
        return {labels[at]: among[place] for at, place in pairs.items()}

    @property
    def buyers(self) -> list[str]:
        """The columns that use products."""
        return self.columns_of(SECTOR, *FINAL)

    def stated(self, role: str) -> pd.Series | None:
        """Return a row of the office's own totals, by sector."""
        amounts = [self.cells.loc[row, self.columns_of(SECTOR)] for row in self.rows_of(role)]
        return next((row for row in amounts if row.any()), None)


def listed_roles(economy: EconomyKeys) -> dict[str, dict[str, str]]:
    """Return the roles that the study gives, by axis and by its own spelling."""
    rows = {row: "factor" for rows in (economy.factors or {}).values() for row in names(rows)}
    rows |= dict.fromkeys(names(economy.taxes), "taxes")
    columns = dict.fromkeys(names(economy.exports), "exports")
    columns |= dict.fromkeys(names(economy.fixed_demand), "inventories")
    imports = dict.fromkeys(names(economy.imports), "imports")
    return {"row": rows | imports, "column": columns | imports}


def flows_of(block: Block, economy: EconomyKeys, *, rectangular: bool = False) -> Flows:
    """In a `rectangular` table, a heading that has no other role is a product or an industry."""
    if block.faults:
        raise InputError(*block.faults)
    pairs = {
        row: column
        for row, column in matches(block.rows, block.columns).items()
        if not _are_no_sector(block.rows[row], block.columns[column])
    }
    named = {row: _sector_label(block.rows[row], block.columns[column]) for row, column in pairs.items()}
    values, listed = block.values.copy(), listed_roles(economy)
    # A use table in everyday words has no office's term to mark where its products and industries end.
    is_everyday = not block.has("row", "labour", "capital") and any(
        row.role in ("labour", "capital") and not any(map(is_code, row.texts)) for row in block.rows[-4:]
    )
    row_labels, rows = _roles(block.rows, values, named, listed["row"], rectangular, is_everyday)
    by_column = {pairs[row]: label for row, label in named.items()}
    column_labels, columns = _roles(
        block.columns, values.T, by_column, listed["column"], rectangular, is_everyday
    )
    goods, makers = (np.flatnonzero(np.array(roles) == SECTOR) for roles in (rows, columns))
    summed = set(makers[_sums(values[:, makers].T)])
    for row in goods[_sums(values[goods])]:
        if pairs.get(int(row)) in summed:
            rows[row] = columns[pairs[int(row)]] = TOTAL
    _count_once(block.rows, rows, values[:, makers], [label in listed["row"] for label in row_labels])
    _count_once(
        block.columns, columns, values[goods].T, [label in listed["column"] for label in column_labels]
    )
    for row, heading in enumerate(block.rows):  # the OECD has imported products below the domestic ones
        if rows[row] == "unknown" and heading.label.upper().startswith("IMP_"):
            rows[row] = "imported product"
    labelled = zip(row_labels + column_labels, block.rows + block.columns, strict=True)
    return Flows(
        block.name,
        pd.DataFrame(values, row_labels, column_labels),
        dict(zip(row_labels, rows, strict=True)),
        dict(zip(column_labels, columns, strict=True)),
        {(heading.axis, label): heading for label, heading in labelled},
    )


def refuse_unknown(flows: Flows) -> None:
    faults = []
    if rows := flows.rows_of("unknown", "trade", "exports"):
        faults.append(
            f"{flows.name}: the rows {listing(map(repr, rows))} have no column of the same code or name, and "
            "no known role. List them in economy.factors or economy.taxes. If they are products of a use "
            "table, name its supply or make table in economy.supply_table."
        )
    if columns := flows.columns_of("unknown", "trade", "taxes", "product taxes", "margins"):
        faults.append(
            f"{flows.name}: the columns {listing(map(repr, columns))} have no row of the same code or name, "
            "and are no known final demand. List them in economy.exports, economy.imports or "
            "economy.fixed_demand, or put 'consumption' in their names if they are households' demand."
        )
    if faults:
        raise InputError(*faults)


def matches(first: Sequence[Heading], second: Sequence[Heading]) -> dict[int, int]:
    """Pair headings by their codes, then by their names, and last by their numbers."""
    pairs: dict[int, int] = {}
    for tier in range(3):
        taken, places = set(pairs.values()), {}
        for place, heading in reversed(list(enumerate(second))):
            places.update({key: place for key in _keys(heading, tier) if place not in taken})
        for place, heading in enumerate(first):
            candidates = [places[key] for key in _keys(heading, tier) if key in places]
            if place not in pairs and candidates and candidates[0] not in taken:
                pairs[place] = candidates[0]
                taken.add(candidates[0])
    return pairs


def _keys(heading: Heading, tier: int) -> list[str]:
    texts = [t for t in heading.texts if tier == 2 or (not t.isdigit() and is_code(t) == (tier == 0))]
    return [sector_key(text) for text in texts[::-1]]


def _are_no_sector(row: Heading, column: Heading) -> bool:
    if words(row.name).startswith("of which") or (row.is_total and column.is_total):
        return True
    return bool((row.term and column.role) or (row.role and column.term))


def _sector_label(row: Heading, column: Heading) -> str:
    """Return what a sector is called: its column's code if the row has that too, or else its name."""
    keys = set(map(sector_key, row.texts))
    shared = [text for text in column.texts[::-1] if sector_key(text) in keys]
    return " ".join(min(shared, key=lambda text: (not is_code(text), text.isdigit())).split())


def _roles(
    headings: list[Heading],
    values: Array,
    sectors: dict[int, str],
    listed: dict[str, str],
    rectangular: bool,
    is_everyday: bool,
) -> tuple[list[str], list[str]]:
    """Return labels and roles. What a heading says to subtract is made negative in `values`."""
    spellings = {column_key(name): name for name in listed}
    terms = (at for at, heading in enumerate(headings) if heading.term or heading.is_total)
    first_term = next((at for at in terms if at not in sectors), len(headings))
    while is_everyday and first_term and first_term - 1 not in sectors and headings[first_term - 1].role:
        first_term -= 1
    labels: list[str] = []
    roles: list[str] = []
    for place, heading in enumerate(headings):
        label, role = heading.label, heading.role or "unknown"
        keys = map(column_key, [*heading.texts, heading.name])
        given = [spellings[key] for key in keys if key in spellings]
        if place in sectors:
            label, role = sectors[place], SECTOR
        elif given and given[0] not in labels:
            label = given[0]
            role = role if role in _FINER.get(listed[label], ()) else listed[label]
        elif words(heading.name).startswith("of which"):
            role = "memo"
        elif rectangular and place < first_term:
            role = SECTOR
        elif not heading.term and role != TOTAL:
            follows_trade = heading.axis == "column" and roles[-1:] in (["exports"], ["imports"])
            if follows_trade and role in ("unknown", "trade") and _SPANNED.search(words(heading.name)):
                role = roles[-1]  # only the first of the columns under one wide heading carries it
            elif role == "unknown" and rectangular and is_code(label):
                role = SECTOR
            elif role == "unknown" and not values[place].any():
                role = "memo"
        if (role == "subsidies" or words(heading.name).startswith("less ")) and values[place].sum() > 0:
            values[place] *= -1
        while label in labels or (place not in sectors and label in sectors.values()):
            label = f"{label} ({place + 1})"
        labels.append(label)
        roles.append(role)
    return labels, roles


def _count_once(headings: list[Heading], roles: list[str], values: Array, listed: list[bool]) -> None:
    """Keep either a subtotal or its parts: the parts if they add up to it, unless the study lists it."""
    kinds = [
        heading.term[0] if is_listed and heading.term and role != SECTOR else role
        for heading, role, is_listed in zip(headings, roles, listed, strict=True)
    ]
    families = [_FAMILY.get(kind, kind) for kind in kinds]
    for family in set(families) - {SECTOR, "unknown", "factor", *_STATED}:
        members = [at for at, name in enumerate(families) if name == family]
        wholes = [at for at in members if (term := headings[at].term) and term[1] and values[at].any()]
        whole = max(wholes, key=lambda at: (listed[at], np.abs(values[at]).sum()), default=None)
        parts = [at for at in members if at != whole]
        surplus = " ".join(text for at in parts if roles[at] == "capital" for text in headings[at].texts)
        if re.search(r"mixed|b2\w*3", surplus.lower()):
            for at in [at for at in parts if roles[at] == "mixed income" and not listed[at]]:
                roles[at] = PART
                parts.remove(at)
        sums = [parts[at] for at in _sums(values[parts]) if not listed[parts[at]]]
        parts = [at for at in parts if at not in sums]
        if whole is not None:
            chosen = [at for at in parts if listed[at]]
            if chosen and _same(values[chosen].sum(axis=0), values[whole]):
                for at in set(parts) - set(chosen):
                    roles[at] = PART
            adds_up = _same(values[parts].sum(axis=0), values[whole])
            if listed[whole] or not (adds_up or any(listed[at] for at in parts)):
                for at in parts + sums:
                    roles[at] = roles[at] if listed[at] else PART
                continue
            sums.append(whole)
        for at in sums:
            roles[at] = TOTAL


def _same(first: Array, second: Array) -> bool:
    return bool(np.abs(first - second).sum() <= _ROUNDING * np.abs(second).sum())


def _sums(values: Array) -> list[int]:
    """Return the rows that are the sum of two or more of those next to them."""
    kept, sums = list(range(len(values))), []
    totals = values.sum(axis=1)
    for row in np.argsort(np.abs(values).sum(axis=1), kind="stable")[np.count_nonzero(~values.any(axis=1)) :]:
        at = kept.index(row)
        for run in (kept[:at][::-1], kept[at + 1 :]):
            near = np.abs(np.cumsum(totals[run]) - totals[row]) <= _ROUNDING * np.abs(values[row]).sum()
            runs = (run[: end + 1] for end in np.flatnonzero(near) if end)
            if any(_same(values[parts].sum(axis=0), values[row]) for parts in runs):
                if np.count_nonzero(values[row]) > 1:
                    sums.append(kept.pop(at))
                break
    return sums
