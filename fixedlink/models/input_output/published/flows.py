"""Give a published table's rows and columns their roles, count nothing twice, and close it to a plain one."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array
from fixedlink.formats.spellings import column_key
from fixedlink.keys.economy import EconomyKeys, names
from fixedlink.models.input_output.io_table import IMPORTED, NEXT_TO_NOTHING, NationalTable, Role, doubt_moves
from fixedlink.models.input_output.published.blocks import PublishedTable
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

    def stated_row(self, role: str) -> pd.Series | None:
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


def flows_of(block: PublishedTable, economy: EconomyKeys, *, rectangular: bool = False) -> Flows:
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


COSTS_GAP, SALES_GAP = "discrepancy in costs", "discrepancy in sales"
_FACTORS = {
    "labour": "labour",
    "business consumption": "labour",
    "capital": "capital",
    "mixed income": "capital",
}
_TAXES = ("taxes", "subsidies", "product taxes")
_MOST_DISCREPANCY = 0.02  # of a sector's supply, beyond what rounding explains
_SAID = {
    "subsidies": "taxes",
    "foreign taxes": "taxes",
    "product taxes": "taxes on products",
    "investment": "households",
    "inventories": "fixed demand",
    "visitors": "exports",
    "duties": "imports",
    "imported product": "imports",
    "output": "total",
    "value added": "total",
    "gdp": "total",
}


def close_table(flows: Flows, block: PublishedTable, economy: EconomyKeys, log: Log) -> NationalTable:
    sectors, final, output = flows.rows_of(SECTOR), flows.columns_of(*FINAL), flows.stated_row("output")
    if block.missing:
        log.note(f"{flows.name}: {block.missing:,} cells that are marked as missing count as 0.")
    factors = _factors(flows, economy, log)
    paid, taxes = [row for rows in factors.values() for row in rows], flows.rows_of(*_TAXES, "foreign taxes")
    table = flows.cells.loc[sectors + paid + taxes, sectors + final].copy()
    table.loc[paid + taxes, final] = 0.0
    gdp, untaxed = _gdp(flows, paid)
    imports = _imports(flows, table, output)
    exports = flows.columns_of("exports", "visitors")
    fixed = flows.columns_of("inventories")
    if output is None:
        output = table[sectors].sum()
    goods = list(imports.index)
    output = output.reindex(goods, fill_value=0.0)
    _close_gaps(block, table, output, imports, economy.balance, log)
    # Rounding may leave a tiny sector no costs, and taxes alone would give it nothing to make its good of.
    bare = [good for good in goods if not table[good].drop(COSTS_GAP).any()] if paid else []
    for bare_good in bare:
        table.loc[[paid[0], COSTS_GAP], bare_good] = [table.loc[COSTS_GAP, bare_good], 0.0]
    taxes, fixed = [*taxes, COSTS_GAP], [*fixed, SALES_GAP]
    _net_trade(flows.name, table, exports, imports, table[goods].sum(), log)
    unknown = [name for name in names(economy.imports) if name not in flows.rows | flows.columns]
    label = next((name for name in names(economy.imports) if name not in [*unknown, *table]), "imports")
    table[label] = -imports.reindex(table.index, fill_value=0.0)
    keys = {
        "factors": factors,
        "taxes": list(dict.fromkeys([*names(economy.taxes), *taxes])),
        "exports": list(dict.fromkeys([*names(economy.exports), *exports])),
        "imports": [label, *unknown],
        "fixed_demand": list(dict.fromkeys([*names(economy.fixed_demand), *fixed])),
    }
    if untaxed:
        log.note(
            f"{flows.name}: taxes on the products that final demand buys, {untaxed:,.10g}, count in GDP, but "
            "the model values final demand without them."
        )
    roles = _reported_roles(flows, factors)
    if unused := [entry.label for entry in roles if entry.role in (TOTAL, "memo", PART)]:
        log.repair(
            f"{flows.name}: passed over {len(unused)} totals, memoranda and parts of others: "
            f"{listing(map(repr, unused))}. fixedlink check lists them all."
        )
    return NationalTable(flows.name, table, keys, roles, gdp, _stated_gdp(flows, gdp, log))


def _factors(flows: Flows, economy: EconomyKeys, log: Log) -> dict[str, list[str]]:
    """Value added is itself a factor only as far as the table does not split it."""
    factors = {name: list(names(rows)) for name, rows in (economy.factors or {}).items()}
    listed = [row for rows in factors.values() for row in rows]
    if absent := [row for row in listed if row not in flows.rows]:
        raise InputError(
            f"economy.factors: {flows.name} has no row {absent[0]!r}. Use its code or its name, or delete "
            "the key."
        )
    whole = [row for row in listed if flows.headings["row", row].role == "value added"]
    for row in flows.rows_of(*_FACTORS):
        if whole and row not in listed:
            flows.rows[row] = PART
        elif row not in listed and flows.cells.loc[row].any():
            factors.setdefault(_FACTORS[flows.rows[row]], []).append(row)
    sectors, added = flows.columns_of(SECTOR), flows.stated_row("value added")
    has_capital = any(flows.cells.loc[row].any() for row in flows.rows_of("capital", "factor"))
    if added is not None and not has_capital:
        row = next(label for label in flows.rows_of("value added") if flows.cells.loc[label, sectors].any())
        parts = flows.rows_of(*_FACTORS, "taxes", "subsidies")
        flows.cells.loc[row, sectors] = added - flows.cells.loc[parts, sectors].sum()
        name = "capital" if factors else "value_added"
        flows.rows[row] = "factor"
        factors.setdefault(name, []).append(row)
        log.note(
            f"{flows.name}: has no row of operating surplus, so what is left of {row} is the factor {name}."
        )
    return factors


def _gdp(flows: Flows, paid: list[str]) -> tuple[float, float]:
    """Return GDP by incomes, and the taxes on final demand in it."""
    sectors, cells = flows.columns_of(SECTOR), flows.cells
    earned = [row for row in paid if flows.rows[row] != "business consumption"] + flows.rows_of(*_TAXES)
    on_final = float(cells.loc[flows.rows_of(*_TAXES), flows.columns_of(*FINAL)].to_numpy().sum())
    duties = abs(cells.loc[flows.rows_of(SECTOR), flows.columns_of("duties")].to_numpy().sum())
    return float(cells.loc[earned, sectors].to_numpy().sum() + on_final + duties), on_final


def _stated_gdp(flows: Flows, gdp: float, log: Log) -> float | None:
    gdp_cells = flows.cells.loc[flows.rows_of("gdp")].to_numpy()
    if np.count_nonzero(gdp_cells) != 1:
        return None
    if abs((stated := float(gdp_cells.sum())) - gdp) > 0.01 * abs(stated):
        log.warn(
            f"{flows.name} gives GDP as {stated:,.10g}, but its rows come to {gdp:,.10g}. Look at the roles "
            "that fixedlink check lists."
        )
    return stated


def _imports(flows: Flows, table: pd.DataFrame, output: pd.Series | None) -> pd.Series:
    """Return each good's imports. Those that are known only by buyer become a good of their own."""
    sectors, rows = flows.rows_of(SECTOR), flows.rows_of("imports")
    columns = flows.cells.loc[sectors, flows.columns_of("imports", "duties")]
    # The BEA has some cells of the other sign, so the sign is the whole column's.
    imports = (columns * np.where(columns.sum() < 0, -1, 1)).sum(axis=1).astype(float)
    bought = flows.cells.loc[rows, list(table.columns)].sum()
    if not bought.any():
        return imports
    if output is None:
        named = any(words(flows.headings["row", row].name).startswith(("use of", "comp")) for row in rows)
        by_buyer = named or bought.drop(sectors).any()
    else:
        gap = output - table[sectors].sum()
        # Each sector has a vote, so that one wrong cell cannot decide it.
        votes = np.sign(gap.abs() - (gap - bought[sectors]).abs()).sum()
        by_buyer = votes > 0 or (votes == 0 and bought.drop(sectors).any())
    if not by_buyer:
        if imports.any():
            flows.rows |= dict.fromkeys(rows, "total")
        return imports if imports.any() else bought[sectors].abs()
    bought[flows.columns_of("exports")] = 0.0  # re-exports
    flows.rows |= dict.fromkeys(rows, "imports by buyer")
    table.loc[IMPORTED] = bought
    table[IMPORTED] = 0.0
    imports[IMPORTED] = bought.sum()
    return imports


def _last_digit(block: PublishedTable) -> float:
    """Return the unit to which the figures are rounded, or 0."""
    for step in (1, 0.1, 0.01):
        if np.allclose(block.values / step, np.rint(block.values / step), 0):
            return step
    return 0.0


def _close_gaps(
    block: PublishedTable, table: pd.DataFrame, output: pd.Series, imports: pd.Series, balance: bool, log: Log
) -> None:
    """Bring rows and columns to the stated output, by a row and a column of their own."""
    name, step, goods = block.name, _last_digit(block), list(output.index)
    costs, sales = output - table[goods].sum(), output + imports - table.loc[goods].sum(axis=1)
    size, nothing = output.abs() + imports.abs(), NEXT_TO_NOTHING * output.abs().sum()
    # Each rounded cell errs by 0.29 steps, as a standard deviation.
    rounding = np.minimum(step * np.sqrt(len(goods)), 1e-4 * output.abs().sum()) + nothing
    for gaps, what in ((costs, "column (costs)"), (sales, "row (sales less imports)")):
        wide = gaps.abs() > _MOST_DISCREPANCY * size + rounding
        if wide.any() and not balance:
            worst = gaps[wide].abs().idxmax()
            raise InputError(
                f"{name}: the table does not balance for {listing(gaps.index[wide])}. The output of {worst} "
                f"is {output[worst]:,.10g}, but its {what} sums to {output[worst] - gaps[worst]:,.10g}. If "
                "it is a use table, fetch its supply or make table for economy.supply_table. If it has only "
                "domestic flows, fetch the imports for economy.import_table. Otherwise correct the cells, "
                "or set economy.balance = true."
            )
        if wide.any() and gaps is sales:
            sales = sales * 0  # left to RAS
    table.loc[COSTS_GAP] = costs.where(output.abs() > nothing, 0.0).reindex(table.columns, fill_value=0.0)
    table[SALES_GAP] = sales.reindex(table.index, fill_value=0.0)
    if max(costs.abs().max(), sales.abs().max()) <= nothing:
        return
    log.repair(
        f"{name}: columns differ from the stated output by up to {costs.abs().max():.3g}, which is counted "
        f"as a tax, and rows by up to {sales.abs().max():.3g}, which is counted as fixed demand."
    )
    beyond = costs.where(costs.abs() > rounding, 0.0).to_numpy()
    doubt_moves(name, [f"the costs of {good}" for good in goods], output.to_numpy() - beyond, beyond, log)


def _net_trade(
    name: str, table: pd.DataFrame, exports: list[str], imports: pd.Series, output: pd.Series, log: Log
) -> None:
    """Keep exports between 0 and output, and imports positive, at the same balance of trade."""
    if not exports:
        return
    sold = table.loc[imports.index, exports].sum(axis=1)
    change = np.maximum(np.minimum(output - sold, 0), np.maximum(-sold, -imports))
    if (moved := change.abs() > NEXT_TO_NOTHING * output.sum()).any():
        log.repair(
            f"{name}: the exports of {listing(imports.index[moved])} exceed output, or their trade is "
            f"negative. Exports and imports were both changed, by {change.abs().sum():,.6g} in all."
        )
    table.loc[imports.index, exports[0]] += change
    imports += change


def _reported_roles(flows: Flows, factors: dict[str, list[str]]) -> list[Role]:
    paid = {row: f"factor {name}" for name, rows in factors.items() for row in rows}
    roles = []
    for axis, given in (("row", flows.rows), ("column", flows.columns)):
        for label, role in given.items():
            heading = flows.headings.get((axis, label))
            role = "memo" if role in _FACTORS else _SAID.get(role, role)
            role = paid.get(label, role) if axis == "row" else role
            roles.append(Role(axis, label, heading.name if heading else label, role))
    return roles
