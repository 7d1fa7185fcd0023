"""Choose among the tables that a study's files hold, or say which one to fetch."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from fixedlink.errors import InputError, Log, listing
from fixedlink.keys.economy import EconomyKeys
from fixedlink.models.input_output.published.blocks import Block
from fixedlink.models.input_output.published.flows import SECTOR, Flows, flows_of, matches, refuse_unknown
from fixedlink.models.input_output.published.supply_use import aligned, supply_of, symmetric
from fixedlink.models.input_output.published.terms import sector_key

_SYMMETRIC = r"symmetric|product (by|x) product|industry (by|x) industry"
_TRANSFORMATION = (
    'economy.transformation to "industry_technology" for a table of products, or "fixed_product_sales" '
    "for one of industries"
)


def is_official(block: Block) -> bool:
    """Return whether it speaks an office's language, and not only words that anyone would use."""
    plain = {"imports", "exports", "output", "total", "value added", "margins"}
    terms = [own for own in [*block.rows, *block.columns] if own.term]
    return sum(own.role not in plain or any(map(str.isdigit, own.label)) for own in terms) >= 2


def kind_of(block: Block) -> str:
    if block.has("row", "value added", "labour", "capital") or any(
        row.role in ("labour", "capital") and not block.says("supply|make|import") for row in block.rows[-4:]
    ):
        is_use = block.says(r"\buse (table|of commodities|of products)") and not block.says(_SYMMETRIC)
        return "use" if is_use else "symmetric"
    return "imports" if block.has("column", "households", "investment") else "supply"


def chosen_flows(
    blocks: list[Block], economy: EconomyKeys, read: Callable[[Path], list[Block]], log: Log
) -> tuple[Flows, Block]:
    """Return a symmetric table, and the block that it comes from."""
    by_kind = {k: [own for own in blocks if kind_of(own) == k] for k in ("symmetric", "use", "supply")}
    is_pair = bool(economy.supply_table or economy.transformation or not by_kind["symmetric"])
    candidates = (by_kind["use"] if is_pair else []) or by_kind["symmetric"]
    if not candidates:
        raise InputError(
            f"{blocks[0].name}: has no rows of value added, so it is a table of supply or of imports. Fetch "
            "the symmetric input-output table or the use table, and name that as economy.io_table."
        )
    block = _one(candidates, domestic=economy.import_table is not None)
    if len(blocks) > 1:
        log.note(f"{block.name} is the table that was read, of {len(blocks)} there. A range chooses another.")
    flows = flows_of(block, economy, rectangular=is_pair)
    if economy.import_table:
        found = read(economy.import_table)
        found = [own for own in found if kind_of(own) == "imports"] or found
        alike = [own for own in found if own.says(r"\buse table") == block.says(r"\buse table")]
        imported = flows_of(_one(alike or found), EconomyKeys.model_construct(), rectangular=is_pair)
        _add_import_table(flows, imported)
    _add_imported_rows(flows)
    if not is_pair:
        refuse_unknown(flows)
        return flows, block
    supplies = read(economy.supply_table) if economy.supply_table else by_kind["supply"]
    if not supplies:
        raise InputError(
            f"{block.name}: is a use table, of products by industries, and does not say who makes each "
            "product. Fetch the make or supply table of the same year and detail, name it as "
            f"economy.supply_table, and set {_TRANSFORMATION}."
        )
    supply = supply_of(_one([own for own in supplies if kind_of(own) == "supply"] or supplies))
    if economy.transformation:
        return symmetric(flows, supply, economy.transformation, log), block
    if not supply.columns_of(SECTOR):
        raise InputError(
            f"{block.name}: is a use table, and its supply table does not say which industry makes each "
            "product. Fetch the office's symmetric input-output table at basic prices, which the ONS calls "
            f"an analytical table. Or, to have that estimated, set {_TRANSFORMATION}."
        )
    raise InputError(f"{block.name}: is a use table, with its supply table. Set {_TRANSFORMATION}.")


def _one(blocks: list[Block], *, domestic: bool = False) -> Block:
    """Prefer total flows, unless the imports come apart, and basic prices."""

    def rank(block: Block) -> tuple[bool, bool]:
        return block.says("domestic") != domestic, block.says("purchasers")

    best = [block for block in blocks if rank(block) == min(map(rank, blocks))]
    if len(best) > 1:
        raise InputError(
            f"There are several tables of one kind: {'; '.join(block.name for block in best)}. Choose one "
            "with a range key beside its file key."
        )
    return best[0]


def _add_import_table(flows: Flows, imported: Flows) -> None:
    """Make total flows of domestic ones. The table of imports takes the place of their row."""
    if any(flows.cells[own].any() for own in flows.columns_of("imports")):
        raise InputError(
            f"{flows.name}: has a column of imports, so its flows include them. Delete economy.import_table."
        )
    rows = aligned(imported, flows, "row", SECTOR)
    # The two tables may keep different subtotals, so any column of the imports may serve.
    buyers, heads = _at_home(flows), list(imported.columns)
    pairs = matches(
        *([own.headings["column", c] for c in cs] for own, cs in ((flows, buyers), (imported, heads)))
    )
    cells = pd.DataFrame(
        {buyers[at]: imported.cells.loc[list(rows), heads[own]] for at, own in pairs.items()}
    )
    cells, whole = (
        cells.rename(index=rows),
        imported.cells.loc[list(rows), _at_home(imported)].to_numpy().sum(),
    )
    if abs(cells.to_numpy().sum() - whole) > 1e-3 * abs(whole):
        raise InputError(
            f"{imported.name}: its buyers import {whole:,.10g}, but those that {flows.name} has too only "
            f"{cells.to_numpy().sum():,.10g}. Give the two tables the same columns."
        )
    if stated := flows.rows_of("imports"):
        expected, found = flows.cells.loc[stated, list(cells)].sum(), cells.sum()
        if (gaps := (expected - found).abs()).sum() > 0.01 * expected.abs().sum():
            worst = gaps.idxmax()
            raise InputError(
                f"{imported.name}: the imports of {worst} sum to {found[worst]:,.10g}, but {flows.name} has "
                f"{expected[worst]:,.10g} in {listing(stated)}. Use the tables of domestic flows and of "
                "imports for one year."
            )
    flows.rows |= dict.fromkeys(stated, "total")
    _add(flows, cells)


def _at_home(flows: Flows) -> list[str]:
    return [own for own in flows.buyers if flows.columns[own] != "exports"]


def _add_imported_rows(flows: Flows) -> None:
    if rows := flows.rows_of("imported product"):
        sectors = {sector_key(own): own for own in flows.rows_of(SECTOR)}
        if odd := [row for row in rows if sector_key(row) not in sectors]:
            raise InputError(f"{flows.name}: {listing(odd)} has no row of domestic flows. Add one.")
        _add(flows, flows.cells.loc[rows, _at_home(flows)].rename(index=lambda row: sectors[sector_key(row)]))


def _add(flows: Flows, imported: pd.DataFrame) -> None:
    """Re-exports are left out, of exports and imports alike."""
    flows.cells.loc[imported.index, imported.columns] += imported
    flows.cells["imports apart"] = -imported.sum(axis=1).reindex(flows.cells.index, fill_value=0.0)
    flows.columns["imports apart"] = "imports"
