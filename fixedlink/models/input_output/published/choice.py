"""Choose among the tables in a study's files, and make a symmetric one from supply and use tables."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fixedlink.economy.ces import ratio
from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array
from fixedlink.keys.economy import EconomyKeys
from fixedlink.models.input_output.published.blocks import PublishedTable
from fixedlink.models.input_output.published.flows import SECTOR, Flows, flows_of, refuse_unknown
from fixedlink.models.input_output.terms import Heading, sector_key

PRODUCT_TAXES = "taxes on products"


def _align_sectors(source: Flows, target: Flows, axis: str) -> dict[str, str]:
    """Return the target's label for each of the source's products or industries."""
    labels, among = ((f.rows_of if axis == "row" else f.columns_of)(SECTOR) for f in (source, target))
    pairs = source.match(axis, labels, target, among)
    figures = source.cells if axis == "row" else source.cells.loc[source.rows_of(SECTOR)].T
    if odd := [label for label in labels if label not in pairs and figures.loc[label].any()]:
        raise InputError(
            f"{source.name}: the {axis}s {listing(map(repr, odd))} are not in {target.name}. Use tables of "
            "one release and one level of detail."
        )
    return pairs


def supply_of(block: PublishedTable) -> Flows:
    """A make table is a supply table with the industries in its rows."""
    in_columns = any("industry output" in heading.name.lower() for heading in block.columns)
    if in_columns or block.says(r"\bmake\b"):
        rows = [Heading("row", heading.texts) for heading in block.columns]
        columns = [Heading("column", heading.texts) for heading in block.rows]
        block = replace(block, rows=rows, columns=columns, values=block.values.T)
    return flows_of(block, EconomyKeys.model_construct(), rectangular=True)


def symmetric_table(use: Flows, supply: Flows, transformation: str, log: Log) -> Flows:
    """Apply model B or model D of Eurostat's manual to the use table, at basic prices."""
    products, industries = use.rows_of(SECTOR), use.columns_of(SECTOR)
    renamed = _align_sectors(supply, use, "row")
    supplied = supply.cells.loc[list(renamed)].rename(index=renamed).reindex(products, fill_value=0.0)

    def column(*roles: str) -> Array:
        return np.asarray(supplied[supply.columns_of(*roles)].to_numpy().sum(axis=1))

    if supply.columns_of(SECTOR):
        makers = _align_sectors(supply, use, "column")
        made = supplied[list(makers)].rename(columns=makers).reindex(columns=industries, fill_value=0.0)
        make = made.to_numpy(float)
    else:
        make = _estimated_make(use, supply, column("output"), log)
    use = replace(use, cells=use.cells.copy(), rows=dict(use.rows), columns=dict(use.columns))
    if not use.columns_of("imports") and not use.rows_of("imports"):
        use.cells["imports"], use.columns["imports"] = 0.0, "imports"
        use.cells.loc[products, "imports"] = -column("imports")
    net_uses = use.cells.loc[products, use.buyers + use.columns_of("imports")].to_numpy().sum(axis=1)
    gap, margins, taxes = net_uses - make.sum(axis=1), column("margins"), column("product taxes")
    if np.abs(gap - margins - taxes).sum() < np.abs(gap).sum():
        _to_basic_prices(use, margins, taxes, log)
    refuse_unknown(use)
    others = [row for row in use.rows if row not in products]
    final = [column for column in use.columns if column not in industries]
    if transformation == "industry_technology":
        sectors, output = products, make.sum(axis=1)
        mix = pd.DataFrame(ratio(make, make.sum(axis=0)).T, industries, products)
        cells = pd.concat([use.cells[industries] @ mix, use.cells[final]], axis=1)
    else:
        unmade = [product for product, row in zip(products, make, strict=True) if not row.any()]
        sectors = list(dict.fromkeys(industries + unmade))
        shares = pd.DataFrame(ratio(make, make.sum(axis=1, keepdims=True)).T, industries, products)
        shares = shares.reindex(sectors, fill_value=0.0)
        for product in unmade:
            shares.loc[product, product] = 1.0
        cells = pd.concat([shares @ use.cells.loc[products], use.cells.loc[others]])
        cells = cells.reindex(columns=sectors + final, fill_value=0.0)
        output = np.r_[make.sum(axis=0), np.zeros(len(sectors) - len(industries))]
    rows = dict.fromkeys(sectors, SECTOR) | {row: use.rows[row] for row in others}
    for row in use.rows_of("output"):
        cells.loc[row, sectors] = output
    columns = dict.fromkeys(sectors, SECTOR) | {column: use.columns[column] for column in final}
    kind = "product by product" if sectors is products else "industry by industry"
    log.note(f"{use.name} and {supply.name} were made into a table of {kind}, by {transformation}.")
    return Flows(use.name, cells, rows, columns, use.headings)


def _estimated_make(use: Flows, supply: Flows, by_product: Array, log: Log) -> Array:
    """Each industry makes all that it can of its own product, and the rest is shared in proportion."""
    stated, products = use.stated_row("output"), use.rows_of(SECTOR)
    if stated is None or not by_product.any() or set(products) != set(stated.index):
        raise InputError(
            f"{supply.name}: does not say which industry makes each product. Fetch the full supply or make "
            "table, or the office's symmetric input-output table."
        )
    by_industry = stated[products].to_numpy(float)
    primary = np.minimum(by_product, by_industry)
    rest = by_product - primary
    log.warn(
        f"{supply.name} does not say which industry makes each product, so each is taken to make all that it "
        f"can of its own. That leaves {rest.sum() / by_product.sum():.1%} of output as secondary, which is "
        "the least that it can be. The office's symmetric input-output table needs no such guess."
    )
    make = np.diag(primary) + np.outer(ratio(rest, rest.sum()), by_industry - primary)
    return np.asarray(make[:, [products.index(product) for product in stated.index]])


def _to_basic_prices(use: Flows, margins: Array, taxes: Array, log: Log) -> None:
    """Each buyer of a product pays the same rate of margin, and each at home the same rate of tax."""
    products, buyers = use.rows_of(SECTOR), use.buyers
    bought = use.cells.loc[products, buyers].to_numpy(float)
    taxable = np.maximum(bought, 0) * ~np.isin(buyers, use.columns_of("exports", "inventories"))
    taxable = np.where(taxable.sum(axis=1, keepdims=True) > np.abs(taxes)[:, None], taxable, np.abs(bought))
    tax = taxes[:, None] * ratio(taxable, taxable.sum(axis=1, keepdims=True))
    base = np.maximum(bought - tax, 0)
    paid = np.maximum(margins, 0)[:, None] * ratio(base, base.sum(axis=1, keepdims=True))
    earned = np.maximum(-margins, 0)
    use.cells.loc[products, buyers] = bought - tax - paid + np.outer(ratio(earned, earned.sum()), paid.sum(0))
    use.cells.loc[PRODUCT_TAXES], use.rows[PRODUCT_TAXES] = 0.0, "product taxes"
    use.cells.loc[PRODUCT_TAXES, buyers] = tax.sum(axis=0)
    log.warn(
        f"{use.name} is at purchasers' prices. Each product's margins and taxes were taken off its buyers in "
        "proportion to what they buy. The office's table at basic prices needs no such guess."
    )


_SYMMETRIC = r"symmetric|product (by|x) product|industry (by|x) industry"
_TRANSFORMATION = (
    'economy.transformation to "industry_technology" for a table of products, or "fixed_product_sales" '
    "for one of industries"
)


def is_official(block: PublishedTable) -> bool:
    """Return whether it speaks an office's language, and not only words that anyone would use."""
    plain = {"imports", "exports", "output", "total", "value added", "margins"}
    terms = [heading for heading in [*block.rows, *block.columns] if heading.term]
    return sum(heading.role not in plain or any(map(str.isdigit, heading.label)) for heading in terms) >= 2


def kind_of(block: PublishedTable) -> str:
    if block.has("row", "value added", "labour", "capital") or any(
        row.role in ("labour", "capital") and not block.says("supply|make|import") for row in block.rows[-4:]
    ):
        is_use = block.says(r"\buse (table|of commodities|of products)") and not block.says(_SYMMETRIC)
        return "use" if is_use else "symmetric"
    return "imports" if block.has("column", "households", "investment") else "supply"


def chosen_flows(
    blocks: list[PublishedTable], economy: EconomyKeys, read: Callable[[Path], list[PublishedTable]], log: Log
) -> tuple[Flows, PublishedTable]:
    """Return a symmetric table, and the block that it comes from."""
    by_kind = {k: [block for block in blocks if kind_of(block) == k] for k in ("symmetric", "use", "supply")}
    is_pair = bool(economy.supply_table or economy.transformation or not by_kind["symmetric"])
    candidates = (by_kind["use"] if is_pair else []) or by_kind["symmetric"]
    if not candidates:
        raise InputError(
            f"{blocks[0].name}: has no rows of value added, so it is a table of supply or of imports. Fetch "
            "the symmetric input-output table or the use table, and name that as economy.io_table."
        )
    block = _best_table(candidates, domestic=economy.import_table is not None)
    if len(blocks) > 1:
        log.note(f"{block.name} is the table that was read, of {len(blocks)} there. A range chooses another.")
    flows = flows_of(block, economy, rectangular=is_pair)
    if economy.import_table:
        candidates = _of_kind(read(economy.import_table), "imports")
        alike = [other for other in candidates if other.says(r"\buse table") == block.says(r"\buse table")]
        imported = flows_of(
            _best_table(alike or candidates), EconomyKeys.model_construct(), rectangular=is_pair
        )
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
    supply = supply_of(_best_table(_of_kind(supplies, "supply")))
    if economy.transformation:
        return symmetric_table(flows, supply, economy.transformation, log), block
    if not supply.columns_of(SECTOR):
        raise InputError(
            f"{block.name}: is a use table, and its supply table does not say which industry makes each "
            "product. Fetch the office's symmetric input-output table at basic prices, which the ONS calls "
            f"an analytical table. Or, to have that estimated, set {_TRANSFORMATION}."
        )
    raise InputError(f"{block.name}: is a use table, with its supply table. Set {_TRANSFORMATION}.")


def _of_kind(blocks: list[PublishedTable], kind: str) -> list[PublishedTable]:
    """Or all of them, since the study has said what their file holds."""
    return [block for block in blocks if kind_of(block) == kind] or blocks


def _best_table(blocks: list[PublishedTable], *, domestic: bool = False) -> PublishedTable:
    """Prefer total flows, unless the imports come apart, and basic prices."""

    def rank(block: PublishedTable) -> tuple[bool, bool]:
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
    if any(flows.cells[column].any() for column in flows.columns_of("imports")):
        raise InputError(
            f"{flows.name}: has a column of imports, so its flows include them. Delete economy.import_table."
        )
    rows = _align_sectors(imported, flows, "row")
    # The two tables may keep different subtotals, so any column of the imports may serve.
    pairs = flows.match("column", _at_home(flows), imported, list(imported.columns))
    goods = imported.cells.loc[list(rows)].rename(index=rows)
    cells = pd.DataFrame({buyer: goods[column] for buyer, column in pairs.items()})
    whole = goods[_at_home(imported)].to_numpy().sum()
    if abs(cells.to_numpy().sum() - whole) > 1e-3 * abs(whole):
        raise InputError(
            f"{imported.name}: its buyers import {whole:,.10g}, but those that {flows.name} has too only "
            f"{cells.to_numpy().sum():,.10g}. Give the two tables the same columns."
        )
    if stated := flows.rows_of("imports"):
        expected, summed = flows.cells.loc[stated, list(cells)].sum(), cells.sum()
        if (gaps := (expected - summed).abs()).sum() > 0.01 * expected.abs().sum():
            worst = gaps.idxmax()
            raise InputError(
                f"{imported.name}: the imports of {worst} sum to {summed[worst]:,.10g}, but {flows.name} has "
                f"{expected[worst]:,.10g} in {listing(stated)}. Use the tables of domestic flows and of "
                "imports for one year."
            )
    flows.rows |= dict.fromkeys(stated, "total")
    _add(flows, cells)


def _at_home(flows: Flows) -> list[str]:
    return [buyer for buyer in flows.buyers if flows.columns[buyer] != "exports"]


def _add_imported_rows(flows: Flows) -> None:
    if rows := flows.rows_of("imported product"):
        sectors = {sector_key(row): row for row in flows.rows_of(SECTOR)}
        if odd := [row for row in rows if sector_key(row) not in sectors]:
            raise InputError(f"{flows.name}: {listing(odd)} has no row of domestic flows. Add one.")
        _add(flows, flows.cells.loc[rows, _at_home(flows)].rename(index=lambda row: sectors[sector_key(row)]))


def _add(flows: Flows, imported: pd.DataFrame) -> None:
    """Re-exports are left out, of exports and imports alike."""
    flows.cells.loc[imported.index, imported.columns] += imported
    flows.cells["imports apart"] = -imported.sum(axis=1).reindex(flows.cells.index, fill_value=0.0)
    flows.columns["imports apart"] = "imports"
