"""Turn a supply or make table and a use table into a symmetric one."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fixedlink.economy.ces import ratio
from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array
from fixedlink.keys.economy import EconomyKeys
from fixedlink.models.input_output.published.blocks import Block
from fixedlink.models.input_output.published.flows import SECTOR, Flows, flows_of, matches, refuse_unknown
from fixedlink.models.input_output.published.terms import Heading

PRODUCT_TAXES = "taxes on products"


def aligned(source: Flows, target: Flows, axis: str, *roles: str) -> dict[str, str]:
    """Return the target's label for each of the source's rows or columns with these roles."""
    ours, theirs = ((f.rows_of if axis == "row" else f.columns_of)(*roles) for f in (source, target))
    pairs = matches([source.headings[axis, own] for own in ours], [target.headings[axis, t] for t in theirs])
    figures = source.cells if axis == "row" else source.cells.loc[source.rows_of(SECTOR)].T
    if odd := [own for at, own in enumerate(ours) if at not in pairs and figures.loc[own].any()]:
        raise InputError(
            f"{source.name}: the {axis}s {listing(map(repr, odd))} are not in {target.name}. Use tables of "
            "one release and one level of detail."
        )
    return {ours[at]: theirs[other] for at, other in pairs.items()}


def supply_of(block: Block) -> Flows:
    """A make table is a supply table with the industries in its rows."""
    in_columns = any("industry output" in heading.name.lower() for heading in block.columns)
    if in_columns or block.says(r"\bmake\b"):
        rows = [Heading("row", heading.texts) for heading in block.columns]
        columns = [Heading("column", heading.texts) for heading in block.rows]
        block = replace(block, rows=rows, columns=columns, values=block.values.T)
    return flows_of(block, EconomyKeys.model_construct(), rectangular=True)


def symmetric(use: Flows, supply: Flows, transformation: str, log: Log) -> Flows:
    """Apply model B or model D of Eurostat's manual to the use table, at basic prices."""
    products, industries = use.rows_of(SECTOR), use.columns_of(SECTOR)
    renamed = aligned(supply, use, "row", SECTOR)
    supplied = supply.cells.loc[list(renamed)].rename(index=renamed).reindex(products, fill_value=0.0)

    def column(*roles: str) -> Array:
        return np.asarray(supplied[supply.columns_of(*roles)].to_numpy().sum(axis=1))

    if supply.columns_of(SECTOR):
        makers = aligned(supply, use, "column", SECTOR)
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
    final = [own for own in use.columns if own not in industries]
    if transformation == "industry_technology":
        sectors, output = products, make.sum(axis=1)
        mix = pd.DataFrame(ratio(make, make.sum(axis=0)).T, industries, products)
        cells = pd.concat([use.cells[industries] @ mix, use.cells[final]], axis=1)
    else:
        unmade = [own for own, row in zip(products, make, strict=True) if not row.any()]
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
    columns = dict.fromkeys(sectors, SECTOR) | {own: use.columns[own] for own in final}
    kind = "product by product" if sectors is products else "industry by industry"
    log.note(f"{use.name} and {supply.name} were made into a table of {kind}, by {transformation}.")
    return Flows(use.name, cells, rows, columns, use.headings)


def _estimated_make(use: Flows, supply: Flows, by_product: Array, log: Log) -> Array:
    """Each industry makes all that it can of its own product, and the rest is shared in proportion."""
    stated, products = use.stated("output"), use.rows_of(SECTOR)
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
    return np.asarray(make[:, [products.index(own) for own in stated.index]])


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
