"""Write and read an interregional input-output table, in the layout of docs/model/estimation.md."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fixedlink.economy.ces import ratio
from fixedlink.economy.data import InterregionalTable, Labels, NationalAccounts, RegionalAccounts
from fixedlink.errors import Faults, InputError, Log, listing, suggestion
from fixedlink.exchange import Array
from fixedlink.formats.sums import stated_totals, sum_by_concordance
from fixedlink.formats.tables import Table, as_id, figure_columns
from fixedlink.models.input_output.names import Sectors, distinct, kinds_in, respell

_FINAL = ("final_demand", "fixed_demand")
_ROUNDING = 1e-11
_LARGEST_GAP = 1e-3


def check_labels(labels: Labels) -> None:
    rows, columns = _rows(labels), _columns(labels)
    if len(set(rows)) < len(rows) or len(set(columns)) < len(columns):
        raise InputError(
            "An interregional table needs distinct names for its sectors and factors, and keeps taxes, "
            f"{listing(_FINAL)} for itself. Rename them in economy.io_table or economy.factors."
        )


def _rows(labels: Labels) -> list[tuple[str, str]]:
    """Home goods by origin, and then imported goods, factors and taxes, which have no origin."""
    home = [(region, sector) for region in labels.regions for sector in labels.sectors]
    return home + [("", name) for name in (*labels.sectors, *labels.factors, "taxes")]


def _columns(labels: Labels) -> list[str]:
    buyers = (*labels.sectors, *_FINAL)
    return [f"{region}:{buyer}" for region in labels.regions for buyer in buyers] + ["exports"]


def interregional_frame(table: InterregionalTable, labels: Labels, unit: float) -> pd.DataFrame:
    """Give all of a region's buyers its mix of origins (equation `interregional-table`)."""
    accounts, (sectors, regions, _) = table.accounts, table.trade.shape
    final = np.stack([accounts.consumption.sum(axis=1), accounts.fixed_demand], axis=1)
    purchases = np.concatenate([accounts.intermediate, final], axis=1)
    sources = np.concatenate([table.trade.swapaxes(0, 1), accounts.imports.T[None]])
    pool = sources.sum(axis=0)
    # Purchases that cancel within a region come from that region.
    mix = np.where(pool > 0, ratio(sources, pool), np.eye(regions + 1, regions)[:, None])
    goods = np.einsum("ris,sji->risj", mix, purchases).reshape((regions + 1) * sectors, -1)
    added = np.concatenate([accounts.factors, accounts.taxes[..., None]], axis=2)
    added = np.pad(added, ((0, 0), (0, len(_FINAL)), (0, 0))).reshape(goods.shape[1], -1).T
    cells = np.vstack([goods, added])
    exports = np.pad(accounts.exports.ravel(), (0, len(cells) - accounts.exports.size))
    index = pd.MultiIndex.from_tuples(_rows(labels), names=["origin", "item"])
    return pd.DataFrame(np.column_stack([cells, exports]) / unit, index, _columns(labels)).reset_index()


def read_interregional(
    table: Table, labels: Labels, unit: float, local: tuple[int, ...], log: Log, merged: Sectors
) -> InterregionalTable:
    """Sum each region's buyers into its pools, and return the balanced accounts in currency units."""
    cells, (regions, sectors) = _cells(table, labels, merged, log), (len(labels.regions), len(labels.sectors))
    bought, exports = cells[:, :-1].reshape(len(cells), regions, -1), cells[: regions * sectors, -1]
    goods, added = np.split(bought, [(regions + 1) * sectors])
    if cells[regions * sectors :, -1].any() or added[..., sectors:].any() or (exports < 0).any():
        raise InputError(
            f"{table.name}: only rows with an origin may have exports, which cannot be negative, and only "
            "sectors may pay factors and taxes. Net out re-exports, and leave those cells blank."
        )
    goods = goods.reshape(regions + 1, sectors, regions, -1)
    sources = _sources(goods, table.name, labels, local)
    purchases, trade = goods.sum(axis=0).transpose(1, 2, 0), sources[:-1].swapaxes(0, 1)
    added = added[..., :sectors].transpose(1, 2, 0)
    accounts = RegionalAccounts(
        intermediate=purchases[:, :sectors],
        factors=added[..., :-1],
        taxes=added[..., -1],
        consumption=purchases[:, sectors, None],
        fixed_demand=purchases[:, -1],
        exports=exports.reshape(regions, sectors),
        imports=sources[-1].T,
        foreign_balance=np.zeros(regions),
    )
    sales = trade.sum(axis=2).T + accounts.exports
    accounts = _without_negatives(accounts, table.name, log)
    accounts = _balance_accounts(accounts, sales, table.name, labels, log)
    accounts = _with_transfers(accounts, table.name, labels)
    in_currency = RegionalAccounts(**{key: unit * value for key, value in vars(accounts).items()})
    return InterregionalTable(in_currency, unit * trade)


def national_sums(accounts: RegionalAccounts) -> NationalAccounts:
    return NationalAccounts(
        intermediate=accounts.intermediate.sum(axis=0).T,
        factors=accounts.factors.sum(axis=0).T,
        taxes=accounts.taxes.sum(axis=0),
        consumption=accounts.consumption.sum(axis=(0, 1)),
        fixed_demand=accounts.fixed_demand.sum(axis=0),
        exports=accounts.exports.sum(axis=0),
        imports=accounts.imports.sum(axis=0),
    )


def interregional_names(table: Table, log: Log) -> pd.DataFrame:
    """Return an empty national table with an interregional table's sectors and factors."""
    table, heads = _without_totals(table, log)
    place, items = distinct(table.ids("item"))
    made = {items[at] for at in place[~table.is_blank("origin")]}
    rows = [item for item in items if respell(item, ["taxes"]) != "taxes"]
    # A good that is only imported has no row with an origin, so its columns show that it is no factor.
    heads = table.ids("buyer") if table.has("buyer") else heads
    buyers = {
        respell(end.strip(), rows)
        for head in set(heads)
        for end in (head, head.partition(":")[2], head.rpartition(":")[2])
    }
    sectors = [row for row in rows if row in made or row in buyers]
    if not made or len(sectors) == len(rows):
        raise InputError(
            f"{table.name} needs rows with an origin, for the regions' goods, and a row without one for each "
            "factor. Add those that are missing."
        )
    return pd.DataFrame(0.0, rows, sectors)


def _without_totals(table: Table, log: Log) -> tuple[Table, list[str]]:
    """Return the table, and the columns that hold its figures."""
    keys = ["origin", "item", *(["destination", "buyer"] if table.has("buyer") else [])]
    table = table.without_total_rows(keys, log)
    buyers = [column for column in table.cells.columns if ":" in column]
    heads = figure_columns(table, [table.column(key) or key for key in keys], log, buyers)
    if totals := [head for head in heads if ":" in head and any(map(table.is_total, head.split(":")))]:
        log.repair(f"{table.name}: passed over these columns, as totals: {listing(map(repr, totals))}.")
    keys, heads = [table.column(key) or key for key in keys], [head for head in heads if head not in totals]
    if (stated := stated_totals(table, keys, heads, wide=False)).certain:
        log.warn(str(stated.fault))
    return sum_by_concordance(table, keys, heads, blank=0, negative=True)


def _cells(table: Table, labels: Labels, merged: Sectors, log: Log) -> Array:
    """Return the numbers in the order of `_rows` and `_columns`. Whatever is blank or left out is 0."""
    (table, heads), faults = _without_totals(table, log), Faults()
    home, long = ~table.is_blank("origin"), table.has("buyer")
    origins, items = np.full((2, len(home)), "", object)
    with faults.gather():
        goods, others = table.only(home), [*merged.names, *labels.factors, "taxes"]
        makers = goods.positions("origin", labels.regions, "the regions")
        origins[home] = np.array(labels.regions, object)[makers]
        items[home] = kinds_in(goods, "item", merged.names, "the economy's sectors")
        items[~home] = kinds_in(table.only(~home), "item", others, "the economy's sectors and factors")
        merged.sources(items, table.name)
    if long:
        ends = zip(map(as_id, table["destination"]), table.ids("buyer"), strict=True)
        heads = [f"{region}:{buyer}" if region else buyer for region, buyer in ends]
    meant = {head: _buyer(head, labels, merged) for head in dict.fromkeys(heads)}
    for head in [head for head, buyer in meant.items() if buyer is None][:3]:
        faults.add(
            f"{table.name}: {'buyer' if long else 'column'} {head!r} is not exports or REGION:BUYER, where a "
            f"buyer is a sector, {' or '.join(_FINAL)}. {suggestion(head, _columns(labels))}"
        )
    faults.raise_any()
    buyers = [meant[head] or ("", "") for head in heads]
    merged.sources((buyer for _, buyer in buyers), table.name)
    cell_ids = [origins, items, *(zip(*buyers, strict=True) if long else [])]
    repeated = pd.MultiIndex.from_arrays(cell_ids).duplicated()
    table.refuse(repeated, "item", f"An earlier row has the same origin and item{' and buyer' * long}.")
    if not long and (twice := pd.Index(buyers).duplicated()).any():
        raise InputError(f"{table.name}: two columns mean {heads[twice.argmax()]!r}. Rename or delete one.")
    rows, columns = ({name: at for at, name in enumerate(ids)} for ids in (_rows(labels), _columns(labels)))
    whole, cells = merged.whole, np.zeros((len(rows), len(columns)))
    row = np.array([rows[origin, whole.get(item, item)] for origin, item in zip(origins, items, strict=True)])
    column = [columns[f"{region}:{whole.get(buyer, buyer)}" if region else buyer] for region, buyer in buyers]
    for name, place in [("value", column)] if long else zip(heads, column, strict=True):
        np.add.at(cells, (row, np.array(place)), table.numbers(name, negative=True, blank=0))
    return cells


def _buyer(head: str, labels: Labels, merged: Sectors) -> tuple[str, str] | None:
    """Return the region and the buyer that a column names. Either may hold a colon itself."""
    if respell(head, ["exports"]) == "exports":
        return "", "exports"
    known = [*merged.names, *_FINAL]
    for colon in (place for place, letter in enumerate(head) if letter == ":"):
        region = respell(head[:colon].strip(), labels.regions, "region")
        if region in labels.regions and (buyer := respell(head[colon + 1 :].strip(), known)) in known:
            return region, buyer
    return None


def _sources(goods: Array, file: str, labels: Labels, local: tuple[int, ...]) -> Array:
    """Return each pool's purchases, by (origin and then abroad, good, destination)."""
    sources, origins = goods.sum(axis=3), (*labels.regions, "abroad")
    sources[np.abs(sources) <= _ROUNDING * np.abs(goods).sum(axis=3)] = 0
    apart = np.zeros(sources.shape, dtype=bool)
    apart[:-1, list(local)] = ~np.eye(len(labels.regions), dtype=bool)[:, None]
    faults = Faults()
    for bad, remedy in (
        (sources < 0, "Trade cannot be negative: net it against that region's other purchases of the good."),
        (apart & (sources > 0), "A local sector cannot trade: take it out of economy.local_sectors."),
    ):
        for origin, good, destination in np.argwhere(bad)[:3]:
            faults.add(
                f"{file}: {labels.regions[destination]} buys {sources[origin, good, destination]:,.6g} of "
                f"{labels.sectors[good]} from {origins[origin]} in all. {remedy}"
            )
    faults.raise_any()
    return sources


def _without_negatives(accounts: RegionalAccounts, file: str, log: Log) -> RegionalAccounts:
    losses, drawn = np.minimum(accounts.factors, 0), np.minimum(accounts.consumption, 0)
    if losses.any():
        log.repair(f"{file}: {np.count_nonzero(losses):,} negative factor payments count as subsidies.")
    if drawn.any():
        log.note(f"{file}: {np.count_nonzero(drawn):,} negative sums of final_demand count as fixed_demand.")
    return replace(
        accounts,
        factors=accounts.factors - losses,
        taxes=accounts.taxes + losses.sum(axis=2),
        consumption=accounts.consumption - drawn,
        fixed_demand=accounts.fixed_demand + drawn.sum(axis=1),
    )


def _balance_accounts(
    accounts: RegionalAccounts, sales: Array, file: str, labels: Labels, log: Log
) -> RegionalAccounts:
    """Let factor payments take up a small gap between a sector's sales and its costs."""
    gap, paid, faults = sales - accounts.output, accounts.factors.sum(axis=2), Faults()
    real = np.abs(gap) > _ROUNDING * sales
    wide = real & (np.abs(gap) > np.minimum(_LARGEST_GAP * sales, paid))
    for region, good in np.argwhere(wide)[:3]:
        faults.add(
            f"{file}: the row of {labels.sectors[good]} in {labels.regions[region]} sums to "
            f"{sales[region, good]:,.8g}, but its column to {accounts.output[region, good]:,.8g}. Make each "
            f"sector's two sums agree within {_LARGEST_GAP:.1%} ({wide.sum():,} do not)."
        )
    faults.raise_any()
    if real.any():
        log.repair(
            f"{file}: {real.sum():,} rows differ from their columns, by up to {np.abs(gap).max():,.6g}. "
            "Factor payments took up the gaps."
        )
    return replace(accounts, factors=accounts.factors * (1 + ratio(gap, paid))[..., None])


def _with_transfers(accounts: RegionalAccounts, file: str, labels: Labels) -> RegionalAccounts:
    """What a region spends beyond its earnings is a fixed transfer."""
    paid, consumed = accounts.factors.sum(axis=(1, 2)), accounts.consumption.sum(axis=(1, 2))
    if (idle := (paid <= 0) | (consumed <= 0)).any():
        raise InputError(
            f"{file} has no factor payments or no final_demand in {listing(np.array(labels.regions)[idle])}. "
            "Give every region both, or merge it with a neighbour."
        )
    spent = consumed + accounts.fixed_demand.sum(axis=1)
    return replace(accounts, foreign_balance=spent - paid - accounts.taxes.sum(axis=1))
