"""Read what a study knows of its freight: the zones' weights by sector, lengths of haul, and tonnes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from fixedlink.economy.data import NO_CLASS, EconomyData, Haul, Margin, ObservedTonnes, TradeZones, Traffic
from fixedlink.errors import Faults, InputError, Log, listing, suggestion
from fixedlink.exchange import Array
from fixedlink.formats.spellings import id_key
from fixedlink.formats.sums import sum_by_concordance
from fixedlink.formats.tables import Table, amounts, match_ids, named
from fixedlink.keys.economy import EconomyKeys
from fixedlink.keys.study import NetworkStudy, Study
from fixedlink.models.input_output.names import Sectors, by_name, kinds_in, mapping_of, respell, sectors_for
from fixedlink.models.inputs import Inputs
from fixedlink.supply.supply import BaseSupply
from fixedlink.supply.zone_columns import has_zone_column, zone_column


def weight_columns(study: Study, data: EconomyData) -> list[str]:
    """Return the names of the columns that `read_zones` may read."""
    columns = list(data.labels.sectors)
    for _, given in study.economy_as(EconomyKeys).zone_weights:
        columns += [given] if isinstance(given, str) else given.values()
    return columns


def read_zones(data: EconomyData, inputs: Inputs, supply: BaseSupply, log: Log) -> TradeZones:
    """Return the zones, with the weights that `economy.zone_weights` or a sector's own name gives them."""
    study, geography, sectors, faults = inputs.study, inputs.geography, data.labels.sectors, Faults()
    assert isinstance(study, NetworkStudy)
    region, share = supply.zones["region"].to_numpy(np.int64), supply.zones["share"].to_numpy(float)
    weights: dict[str, dict[int, Array]] = {"sellers": {}, "buyers": {}}
    for side, found in weights.items():
        key, given = f"economy.zone_weights.{side}", getattr(study.economy_as(EconomyKeys).zone_weights, side)
        if isinstance(given, str):
            given = dict.fromkeys(sectors, given)
        for sector, column in by_name(given, key, "sector", sectors, faults).items():
            with faults.gather():
                found[sectors.index(sector)] = zone_column(study, geography, supply, column, key)
    faults.raise_any()
    own = []
    for good, sector in enumerate(sectors if np.bincount(region[region >= 0]).max() > 1 else ()):
        wanted = good not in weights["sellers"] and good not in data.estimation.local_sectors
        if wanted and has_zone_column(study, geography, sector):
            try:
                weights["sellers"][good] = zone_column(study, geography, supply, sector, "a sector's weights")
                own.append(sector)
            except InputError as fault:  # nobody asked for it, and it may mean something else
                log.warn(f"The zones' column {sector!r} is not used as that sector's weights. {fault}")
    if own:
        log.note(
            f"The zones have columns named {listing(own)}, which place those sectors' output within each "
            "region. To use others, name them in economy.zone_weights.sellers."
        )
    return TradeZones(region, share, tuple(supply.zones["zone"]), **weights)


def read_hauls(
    study: Study, sectors: list[str], traffic: Traffic, margin: Margin | None, faults: Faults
) -> tuple[Haul, ...]:
    """Return the targets of `economy.decay`: the sectors', and then the classes'."""
    economy, classes = study.economy_as(EconomyKeys), study.trade_classes
    listed = economy.decay.value if isinstance(economy.decay.value, dict) else {}
    settled = {respell(name, sectors): "economy.decay.value" for name in listed}
    if margin:
        settled |= dict.fromkeys(np.array(sectors)[~np.isnan(margin.rate)], "economy.margin.rate")
    settled |= {respell(name, sectors): "economy.local_sectors" for name in economy.local_sectors}
    targets = [
        (f"economy.decay.{kind}.{name}", respell(name, sectors), target, kind == "mean_haul_km")
        for kind in ("mean_haul_km", "tonne_km")
        for name, target in getattr(economy.decay, kind).items()
    ]
    hauls = []
    for key, name, target, mean in sorted(targets, key=lambda entry: entry[1] not in sectors):
        if name not in (*sectors, *classes):
            hint = suggestion(name, [*sectors, *classes])
            faults.add(f"{key}: there is no sector or class of trade {name!r}. {hint}")
            continue
        goods = [sectors.index(name)] if name in sectors else traffic.sectors_of(classes.index(name)).tolist()
        fitted = tuple(good for good in goods if sectors[good] not in settled)
        if not (study.network or (study.skims and study.skims.coordinates)):
            faults.add(f"{key} needs lengths in km, from a network or skims.coordinates. Give decay.value.")
        elif not goods or (traffic.users[goods[0]] == NO_CLASS and (study.network or not mean)):
            faults.add(
                f"{key}: {name} sends no traffic. List what does in economy.sectors, or delete the key."
            )
        elif not fitted:
            others = listing(dict.fromkeys(settled[sectors[good]] for good in goods))
            faults.add(
                f"{key} has no decay to fit, since {others} settles that of {name}. Delete one of them."
            )
        else:
            hauls.append(Haul(key, target, mean, tuple(goods), fitted))
            settled |= {sectors[good]: key for good in fitted}
    return tuple(hauls)


def with_tonnes(data: EconomyData, inputs: Inputs, log: Log) -> EconomyData:
    """Scale `per_unit` to the tables of `economy.tonnes`. Those by pair wait for the estimate of trade."""
    economy, classes, faults = inputs.study.economy_as(EconomyKeys), data.labels.users, Faults()
    per_money, by_pair, nation = data.traffic.per_money.copy(), [], data.accounts
    traded = nation.output + nation.imports if data.gateways.names else nation.output - nation.exports
    for name, file in economy.tonnes.items():
        if name not in classes:
            faults.add(f"economy.tonnes: there is no class of trade {name!r}. {suggestion(name, classes)}")
            continue
        with faults.gather():
            for goods, tonnes, pairs in _read_tonnes(inputs.tables[file], name, data, inputs, log):
                if pairs is not None:
                    by_pair.append(ObservedTonnes(file.name, tuple(goods), tonnes, pairs))
                elif traded[goods].sum() > 1e-12 * nation.output[goods].sum():
                    per_money[goods] *= tonnes / (per_money[goods] @ traded[goods])
                else:
                    unsold = listing(data.labels.sectors[good] for good in goods)
                    raise InputError(
                        f"{file.name}: has {tonnes:,.0f} tonnes of {unsold}, of which {economy.io_name} "
                        "sells nothing at home. Delete those rows."
                    )
    for haul in data.estimation.hauls:
        for table in by_pair:
            if {*table.goods} & {*haul.goods} and not (haul.mean and {*haul.goods} <= {*table.goods}):
                faults.add(
                    f"{haul.key} needs the tonnes to be known, but those of {table.file} are by pair of "
                    "regions, and so depend on the decay. Give total tonnes, or each sector's mean_haul_km."
                )
    faults.raise_any()
    estimation = replace(data.estimation, tonnes=tuple(by_pair))
    return replace(data, traffic=replace(data.traffic, per_money=per_money), estimation=estimation)


def _read_tonnes(
    table: Table, users: str, data: EconomyData, inputs: Inputs, log: Log
) -> Iterator[tuple[list[int], float, np.ndarray | None]]:
    """Yield some sectors of a class, their tonnes, and any pairs of regions on which those were counted."""
    economy, names = inputs.study.economy_as(EconomyKeys), data.labels.sectors
    sectors = sectors_for(mapping_of(economy, inputs.tables), names)
    cells, area = _tonnes_by_pair(table, sectors, data, inputs, log)
    goods = data.traffic.sectors_of(data.labels.users.index(users)).tolist()
    stated = {respell(name, names) for name, sends in economy.sectors.items() if sends.per_unit}
    unstated, by_sector = [names[good] for good in goods if names[good] not in stated], table.has("sector")
    parts = {name: [names.index(name)] for name in cells if name in names} if by_sector else {"": goods}
    if others := [name for name, part in parts.items() if not {*part} <= {*goods}]:
        log.note(f"{table.name}: the rows of {listing(others)} are not used, since they send no {users}.")
    missing = [name for name in unstated if name not in parts]
    if missing and (by_sector or len(missing) < len(goods)):
        raise InputError(
            f"{table.name}: gives no tonnes of {listing(missing)} alone, and economy.sectors no per_unit. "
            "Give either."
        )
    if len(missing) > 1:
        log.note(f"{table.name} has no column of sectors, so {listing(missing)} take the same per_unit.")
    for name, part in parts.items():
        if name in others:
            continue
        if not (known := cells[name].dropna()).any():
            raise InputError(
                f"{table.name}: has no tonnes of {name or users} above 0. Give some, or take what sends none "
                "out of economy.sectors."
            )
        pairs = None
        if area is not None:
            pairs = np.zeros((area.max() + 1,) * 2, dtype=bool)
            pairs[known.index.get_level_values(0), known.index.get_level_values(1)] = True
            pairs = pairs[np.ix_(area, area)]
        yield part, float(known.sum()), pairs


def _tonnes_by_pair(
    table: Table, sectors: Sectors, data: EconomyData, inputs: Inputs, log: Log
) -> tuple[pd.DataFrame, np.ndarray | None]:
    """Return tonnes by (origin, destination) and sector, and each region's area if the table has pairs."""
    if (column := named(table, "tonnes", "trips")) is None:
        raise InputError(f"{table.name}: no column 'tonnes' or 'trips'. Give the amount a year that name.")
    if has_pairs := table.has("origin") or table.has("destination"):
        table.require("origin", "destination")
    keys = [table.column(key) or key for key in ("origin", "destination", "sector") if table.has(key)]
    groups, mode = inputs.geography.region_groups, named(table, "mode")
    table = table.knowing([*data.labels.regions, *(groups or []), *sectors.names])
    if (
        mode
        and (
            whole := np.array([table.is_total(name) or id_key(name) == "all" for name in table.ids(mode)])
        ).any()
    ):
        table = table.only(whole)
    table = table.without_total_rows(keys, log)
    if keys := keys + ([mode] if mode else []):
        table = sum_by_concordance(table, keys, [column], blank=np.nan)[0]
    rows = pd.DataFrame({"origin": 0, "destination": 0, "sector": "", "mode": ""}, range(len(table.cells)))
    area = None
    if has_pairs:
        ends, places, source = (
            table.ids("origin") + table.ids("destination"),
            data.labels.regions,
            "the regions",
        )
        if groups and np.mean(match_ids(ends, list(dict.fromkeys(groups))) >= 0) > np.mean(
            match_ids(ends, places) >= 0
        ):
            places, source = tuple(groups), "the regions' groups"
        area, areas = pd.factorize(pd.Index(places))
        for end in ("origin", "destination"):
            rows[end] = table.positions(end, list(areas), source)
    if table.has("sector"):
        rows["sector"] = kinds_in(table, "sector", sectors.names, "the economy's sectors")
    if mode:
        rows["mode"] = list(map(id_key, table.ids(mode)))
    table.refuse(rows.duplicated(), column, "An earlier row gives the same tonnes: keep one, or sum the two.")
    tonnes = rows.assign(tonnes=amounts(table, column, blank=np.nan)).groupby(
        ["origin", "destination", "sector"]
    )
    cells = tonnes["tonnes"].sum(min_count=1).unstack()
    if table.has("sector"):
        cells = sectors.sum_parts(cells, table.name, log)
    return cells.dropna(axis=1, how="all") if table.has("sector") else cells, area
