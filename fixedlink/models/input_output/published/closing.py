"""Make a published symmetric table into the plain one that the model takes, and check its own totals."""

import numpy as np
import pandas as pd

from fixedlink.errors import InputError, Log, listing
from fixedlink.keys.economy import EconomyKeys, names
from fixedlink.models.input_output.io_table import IMPORTED, NEXT_TO_NOTHING, NationalTable, Role, doubt_moves
from fixedlink.models.input_output.published.blocks import Block
from fixedlink.models.input_output.published.flows import FINAL, SECTOR, Flows
from fixedlink.models.input_output.terms import words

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


def close_table(flows: Flows, block: Block, economy: EconomyKeys, log: Log) -> NationalTable:
    sectors, final, output = flows.rows_of(SECTOR), flows.columns_of(*FINAL), flows.stated("output")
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
    _close_gaps(flows.name, table, output, imports, _last_digit(block), economy.balance, log)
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
    roles = _roles(flows, factors)
    if unused := [entry.label for entry in roles if entry.role in ("total", "memo", "part of another")]:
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
            flows.rows[row] = "part of another"
        elif row not in listed and flows.cells.loc[row].any():
            factors.setdefault(_FACTORS[flows.rows[row]], []).append(row)
    sectors, added = flows.columns_of(SECTOR), flows.stated("value added")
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


def _last_digit(block: Block) -> float:
    """Return the unit to which the figures are rounded, or 0."""
    for step in (1, 0.1, 0.01):
        if np.allclose(block.values / step, np.rint(block.values / step), 0):
            return step
    return 0.0


def _close_gaps(
    name: str,
    table: pd.DataFrame,
    output: pd.Series,
    imports: pd.Series,
    step: float,
    balance: bool,
    log: Log,
) -> None:
    """Bring rows and columns to the stated output, by a row and a column of their own."""
    goods = list(output.index)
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


def _roles(flows: Flows, factors: dict[str, list[str]]) -> list[Role]:
    paid = {row: f"factor {name}" for name, rows in factors.items() for row in rows}
    roles = []
    for axis, given in (("row", flows.rows), ("column", flows.columns)):
        for label, role in given.items():
            heading = flows.headings.get((axis, label))
            role = "memo" if role in _FACTORS else _SAID.get(role, role)
            role = paid.get(label, role) if axis == "row" else role
            roles.append(Role(axis, label, heading.name if heading else label, role))
    return roles
