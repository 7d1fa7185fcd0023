"""A national input-output table: the roles of its rows and columns, and its balanced accounts."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.economy.data import NationalAccounts
from fixedlink.errors import EITHER_WAY, ConvergenceError, Doubt, Faults, InputError, Log, listing, suggestion
from fixedlink.exchange import Array
from fixedlink.keys.economy import EconomyKeys, names
from fixedlink.numerics.ras import ras

IMPORTED = "imported products"
NEXT_TO_NOTHING = 1e-9
"""Of all output. Offices write such figures in place of 0, so that their tables can be inverted."""
_WARNS, _WITHHOLDS = 0.05, 0.25
_LEAST_TOTAL = 1e-4  # of them all: rounding alone can double a smaller one


def doubt_moves(file: str, totals: Sequence[str], before: Array, change: Array, log: Log) -> None:
    size = np.abs(before)
    moved = np.abs(change) / np.maximum(size, _LEAST_TOTAL * size.sum())
    order = [at for at in np.argsort(-moved, kind="stable") if moved[at] > _WARNS]
    if not order:
        return
    moves = (f"{totals[at]} from {before[at]:,.6g} to {before[at] + change[at]:,.6g}" for at in order)
    withholds = moved.max() > _WITHHOLDS
    text = (
        f"{file}: balancing moved these totals by over {_WARNS:.0%}, and by up to {moved.max():.0%}: "
        f"{listing(moves, 4)}. That is more than rounding explains. Look for a missing or doubled row or "
        "column, in the roles that fixedlink check lists."
    )
    if withholds:
        log.doubt(Doubt(text, npv=EITHER_WAY))
    else:
        log.warn(text)


_ROUNDING = 1e-3
"""A sector's row and column may differ by this share of its output or imports, as in a rounded table."""


@dataclass(frozen=True)
class Role:
    axis: str
    label: str
    name: str
    role: str


@dataclass(frozen=True)
class NationalTable:
    """A table without totals, with imports in columns, and what was made of its file."""

    file: str
    cells: pd.DataFrame
    keys: dict[str, Any]
    """The keys of `[economy]` that give roles, with those that the study left to their defaults."""
    roles: list[Role]
    gdp: float
    """In the file's unit."""
    stated_gdp: float | None = None

    @property
    def is_published(self) -> bool:
        return "factors" in self.keys

    def lines(self, unit: float) -> Iterator[str]:
        """Say it all, as `check` prints it."""
        for axis in ("row", "column"):
            by_role: dict[str, list[str]] = {}
            for entry in self.roles:
                if entry.axis == axis:
                    by_role.setdefault(entry.role, []).append(entry.label)
            told = "; ".join(f"{role}: {', '.join(labels)}" for role, labels in by_role.items())
            yield f"{self.file}: the roles of the {axis}s are these. {told[0].upper()}{told[1:]}."
        stated = "" if self.stated_gdp is None else f" The table itself gives {self.stated_gdp:,.8g}."
        yield (
            f"{self.file}: GDP comes to {self.gdp:,.8g} in the table's unit, which at economy.unit is "
            f"{self.gdp * unit:,.0f}.{stated}"
        )


def sectors_of(io_table: pd.DataFrame) -> list[str]:
    """Return the names that head both a row and a column, in the order of the rows."""
    return [name for name in io_table.index if name in io_table.columns]


def other_labels(cells: pd.DataFrame) -> list[list[str]]:
    """Return the rows and the columns that are no sector."""
    sectors = sectors_of(cells)
    return [[label for label in labels if label not in sectors] for labels in cells.axes]


def factor_rows(economy: EconomyKeys, table: pd.DataFrame) -> dict[str, list[str]]:
    """Return each factor's rows. By default, every row that is no sector or tax is a factor."""
    if economy.factors is not None:
        return {factor: names(rows) for factor, rows in economy.factors.items()}
    return {row: [row] for row in table.index if row not in [*table.columns, *names(economy.taxes)]}


def national_accounts(economy: EconomyKeys, table: pd.DataFrame, file: str, log: Log) -> NationalAccounts:
    """Return the table in currency units, exactly balanced."""
    sectors, factors = sectors_of(table), factor_rows(economy, table)
    _check_roles(economy, file, table, factors)
    labels = np.array(sectors)

    def rows(chosen: Sequence[str]) -> Array:
        return table.loc[list(chosen), sectors].to_numpy(float).sum(axis=0)

    def columns(chosen: Sequence[str]) -> Array:
        return table.loc[sectors, list(chosen)].to_numpy(float).sum(axis=1)

    special = [*sectors, *names(economy.exports), *names(economy.imports), *names(economy.fixed_demand)]
    consumption = columns([column for column in table.columns if column not in special])
    intermediate = table.loc[sectors, sectors].to_numpy(float)
    payments, taxes = np.array([rows(chosen) for chosen in factors.values()]), rows(names(economy.taxes))
    exports, fixed = columns(names(economy.exports)), columns(names(economy.fixed_demand))
    imports = -columns(names(economy.imports))
    if (imports <= 0).all() and imports.any():
        imports = -imports
        log.note(f"{file}: imports are written as positive numbers, and are subtracted from each row.")

    read = NationalAccounts(intermediate, payments, taxes, consumption, fixed, exports, imports)
    read = _drop_tiny_sectors(read, labels, file, log)
    intermediate, payments, taxes, consumption, fixed, exports, imports = astuple(read)
    output = read.output
    if economy.balance:
        before = np.r_[intermediate.sum(axis=1) + consumption + fixed + exports, consumption.sum()]
        supply = output + imports - exports - fixed
        uses = _balance_accounts(file, sectors, np.c_[intermediate, consumption], supply, log)
        intermediate, consumption = uses[:, :-1], uses[:, -1]
        after = np.r_[uses.sum(axis=1) + fixed + exports, consumption.sum()]
        totals = [*(f"the sales of {sector}" for sector in sectors), "households' demand"]
        doubt_moves(file, totals, before, after - before, log)
    sales = intermediate.sum(axis=1) + consumption + fixed + exports - imports
    _check_amounts(file, sectors, output, sales, output - taxes, exports, imports)
    gap = output - sales
    if (rounded := np.abs(gap) > 1e-12 * (output + imports)).any():
        log.repair(
            f"{file}: the rows and columns of {listing(labels[rounded])} differ by up to "
            f"{np.abs(gap).max():.3g}. Final demand was changed to make them equal."
        )
    consumption, fixed = consumption + gap * (consumption > 0), fixed + gap * (consumption <= 0)
    if (negative := consumption < 0).any():
        log.note(f"{file}: final demand for {listing(labels[negative])} is negative, so it is held fixed.")
    if (idle := output == 0).any():
        log.note(f"{file}: {listing(labels[idle])} has no output, so none is made in any region or project.")
    if (losses := (payments < 0).any(axis=0)).any():
        log.repair(f"{file}: negative factor payments of {listing(labels[losses])} are counted as subsidies.")
    if not (consumption > 0).any() or not (payments > 0).any():
        raise InputError(
            f"{file}: households need some income and some demand. Give the table a row of factor payments, "
            "and a column of final demand that economy.fixed_demand does not list."
        )
    return NationalAccounts(
        intermediate=economy.unit * intermediate,
        factors=economy.unit * np.maximum(payments, 0),
        taxes=economy.unit * (taxes + np.minimum(payments, 0).sum(axis=0)),
        consumption=economy.unit * np.maximum(consumption, 0),
        fixed_demand=economy.unit * (fixed + np.minimum(consumption, 0)),
        exports=economy.unit * exports,
        imports=economy.unit * imports,
    )


def _drop_tiny_sectors(table: NationalAccounts, labels: np.ndarray, file: str, log: Log) -> NationalAccounts:
    """A sector that buys next to nothing but its own good has no costs to set its price, so none is made."""
    nothing, own_use = NEXT_TO_NOTHING * np.abs(table.output).sum(), np.diag(table.intermediate)
    costs = np.abs(np.vstack([table.intermediate - np.diag(own_use), table.factors, table.taxes])).sum(axis=0)
    if not (tiny := (costs <= nothing) & ((costs > 0) | (own_use != 0))).any():
        return table
    log.repair(
        f"{file}: {listing(labels[tiny])} has next to no output beyond what it uses itself, which is counted "
        "as none."
    )
    # Other sectors keep their output: what they sold to it is fixed demand, and what they bought a tax.
    between = table.intermediate - np.diag(own_use * tiny)
    fixed, intermediate = table.fixed_demand + between[:, tiny].sum(axis=1), between * ~tiny
    uses = np.abs(np.c_[intermediate, table.consumption, fixed, table.imports]).sum(axis=1)
    used = ~tiny | (uses > 10 * nothing)
    return NationalAccounts(
        intermediate=intermediate * used[:, None],
        factors=table.factors * ~tiny,
        taxes=table.taxes * ~tiny + intermediate[~used].sum(axis=0),
        consumption=table.consumption * used,
        fixed_demand=fixed * used,
        exports=table.exports * ~tiny,
        imports=(table.imports + tiny * (table.output - own_use - table.exports)) * used,
    )


def _balance_accounts(file: str, sectors: list[str], uses: Array, supply: Array, log: Log) -> Array:
    """Scale the purchases by RAS until each good's row meets its supply (`balance`)."""
    if np.allclose(uses.sum(axis=1), supply, rtol=1e-12, atol=0):
        return uses
    free = np.maximum(uses, 0)
    rows, columns = supply - (uses - free).sum(axis=1), free.sum(axis=0)
    columns[-1] += rows.sum() - columns.sum()
    failure = f"{file}: economy.balance cannot balance the table, because"
    if (stuck := (rows < 0) | ((rows > 0) & ~free.any(axis=1))).any():
        raise InputError(
            f"{failure} no scaling of the purchases of {listing(np.array(sectors)[stuck])} meets what is "
            "left of output and imports after exports and fixed demand. Correct those cells."
        )
    if columns[-1] <= 0:
        raise InputError(f"{failure} nothing would be left for households. Check exports and fixed demand.")
    try:
        change = ras(free, rows, columns) - free
    except ConvergenceError:
        raise InputError(
            f"{failure} too many cells are zero. Merge sectors, or correct it by hand."
        ) from None
    moved = np.abs(change) / np.where(free > 0, free, 1)
    good, buyer = np.unravel_index(np.argmax(moved), moved.shape)
    log.repair(
        f"{file} was balanced by RAS, which changed {np.count_nonzero(moved > 1e-12):,} cells. The largest "
        f"change is {change[good, buyer] / free[good, buyer]:+.2%}, in what "
        f"{[*sectors, 'final demand'][buyer]} buys of {sectors[good]}."
    )
    return uses + change


def _check_roles(economy: EconomyKeys, file: str, table: pd.DataFrame, factors: dict[str, list[str]]) -> None:
    faults = Faults()
    rows, columns = other_labels(table)
    row_roles = {f"factors.{name}": chosen for name, chosen in factors.items()}
    row_roles["taxes"] = names(economy.taxes)
    column_roles = {key: names(getattr(economy, key)) for key in ("exports", "imports", "fixed_demand")}
    for kind, known, roles in (("row", rows, row_roles), ("column", columns, column_roles)):
        taken: dict[str, str] = {}
        for key, name in ((key, name) for key, chosen in roles.items() for name in chosen):
            if name not in known:
                faults.add(
                    f"economy.{key}: {file} has no {kind} {name!r} besides its sectors. "
                    f"{suggestion(name, known)}"
                )
            elif name in taken:
                faults.add(f"economy.{key}: {name!r} is also in economy.{taken[name]}. List it once.")
            taken[name] = key
    for row in rows:
        if not any(row in chosen for chosen in row_roles.values()):
            faults.add(
                f"{file}: row {row!r} is no sector, factor or tax. List it in economy.factors or "
                "economy.taxes, or, if it is a sector, give it a column of the same name."
            )
    if not factors:
        faults.add(
            f"{file}: no row pays a factor. Add a row such as labour, and list it in economy.factors. A row "
            "that is named as a total counts only if it is listed there."
        )
    values = table.to_numpy(float)
    corner = np.outer(table.index.isin(rows), table.columns.isin(columns))
    misplaced = "Final demand can buy only from sectors: move it to one, or match the names."
    for bad, remedy in ((~np.isfinite(values), "Write a number."), (corner & (values != 0), misplaced)):
        for row, column in np.argwhere(bad)[:3]:
            cell = f"row {table.index[row]}: {table.columns[column]}"
            faults.add(f"{file}, {cell} is {values[row, column]:g}. {remedy}")
    faults.raise_any()


def _check_amounts(
    file: str, sectors: list[str], output: Array, sales: Array, inputs: Array, exports: Array, imports: Array
) -> None:
    faults = Faults()
    for i, sector in enumerate(sectors):
        where = f"{file}, sector {sector}:"
        if abs(output[i] - sales[i]) > _ROUNDING * max(abs(output[i]), abs(imports[i])):
            faults.add(
                f"{where} the table does not balance. Its row (sales less imports) sums to {sales[i]:,.10g} "
                f"and its column (costs) to {output[i]:,.10g}. Correct the cells so that the two are equal, "
                "or set economy.balance = true."
            )
        elif output[i] < 0 or (inputs[i] <= 0 < output[i]) or (output[i] == 0 != inputs[i]):
            faults.add(
                f"{where} its output is {output[i]:,.10g} and its inputs {inputs[i]:,.10g}, but both must be "
                "positive. Merge it with another sector."
            )
        elif not 0 <= exports[i] <= output[i] * (1 + 1e-12):
            faults.add(
                f"{where} exports are {exports[i]:,.10g}, but must lie between 0 and its output of "
                f"{output[i]:,.10g}. Take re-exports out of both exports and imports."
            )
        if imports[i] < 0:
            faults.add(
                f"{where} imports are {-imports[i]:,.10g}, but others are negative. Give all one sign."
            )
    faults.raise_any()
