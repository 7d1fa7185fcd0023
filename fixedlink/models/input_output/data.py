"""Turn the economy's tables, elasticities, CES trees, gateways and options for estimation into arrays."""

from collections.abc import Iterator
from dataclasses import astuple, replace

import numpy as np
import pandas as pd

from fixedlink.economy.ces import Nest
from fixedlink.economy.data import (
    NO_CLASS,
    Barrier,
    Countries,
    EconomyData,
    Estimation,
    Gateways,
    Labels,
    Margin,
    NationalAccounts,
    ObservedOutput,
    ObservedTrade,
    Substitution,
    Traffic,
    firm_nest,
)
from fixedlink.errors import Faults, InputError, Log, listing, suggestion
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.tables import Table, match_ids
from fixedlink.keys.economy import Branch, EconomyKeys, Elasticities, MarginKeys
from fixedlink.keys.study import Study
from fixedlink.models.input_output.accounts import (
    ALL,
    AccountTables,
    area_column,
    as_read,
    by_area,
    with_roles,
)
from fixedlink.models.input_output.freight import read_hauls
from fixedlink.models.input_output.interregional import check_labels, national_sums, read_interregional
from fixedlink.models.input_output.io_table import factor_rows, national_accounts, sectors_of
from fixedlink.models.input_output.names import (
    Sectors,
    capital_of,
    left_out,
    mapping_of,
    positions,
    respell,
    sectors_for,
    values_along,
)
from fixedlink.models.inputs import Inputs


def _substitution(
    economy: EconomyKeys, sectors: list[str], factors: list[str], faults: Faults, log: Log
) -> Substitution:
    def elasticity(key: str) -> Array:
        value, default = getattr(economy.elasticities, key), getattr(Elasticities(), key)
        if isinstance(value, dict) and (rest := left_out(sectors, value)):
            log.note(f"economy.elasticities.{key} does not list {listing(rest)}: they take {default:g}.")
        return values_along(value, f"elasticities.{key}", sectors, default, faults)

    firms = firm_nest(len(sectors), len(factors), elasticity("factors"))
    household = Nest(economy.elasticities.household, tuple(range(len(sectors))))
    if economy.firms:
        firms = _tree(economy.firms, "firms", [*sectors, *factors], sectors, faults, log)
    if economy.households:
        household = _tree(economy.households, "households", sectors, None, faults, log)
    return Substitution(elasticity("origins"), elasticity("imports"), elasticity("exports"), firms, household)


def _leaves(branch: Branch) -> Iterator[str]:
    for item in branch.inputs:
        yield from [item] if isinstance(item, str) else _leaves(item)


def _tree(
    top: Branch, key: str, known: list[str], buyers: list[str] | None, faults: Faults, log: Log
) -> Nest:
    """Return the tree over the inputs `known`. Its elasticities may differ between `buyers`, if given."""
    named = [respell(name, known) for name in _leaves(top)]
    for name in named:
        if name not in known:
            kind = "sector or factor" if buyers else "sector"
            faults.add(f"economy.{key}: there is no {kind} {name!r}. {suggestion(name, known)}")
        elif named.count(name) > 1:
            faults.add(f"economy.{key} names {name!r} more than once. Give each input one place.")
        elif known.count(name) > 1:
            faults.add(
                f"economy.{key}: {name!r} is both a sector and a factor. Rename it in economy.factors."
            )

    def elasticity(branch: Branch) -> Array | float:
        if not isinstance(branch.elasticity, dict):
            return branch.elasticity
        if buyers is None:
            faults.add(f"economy.{key}: an elasticity is a table, but households have one. Write a number.")
            return np.nan
        if rest := left_out(buyers, branch.elasticity):
            faults.add(
                f"economy.{key}: the elasticity between {listing(_leaves(branch), 3)} has no value for "
                f"{listing(rest)}. List every sector, or write one number."
            )
        return values_along(branch.elasticity, key, buyers, np.nan, faults)

    def nest(branch: Branch) -> Nest:
        leaves = [respell(item, known) for item in branch.inputs if isinstance(item, str)]
        inputs = tuple(known.index(item) for item in leaves if item in known)
        nests = tuple(nest(item) for item in branch.inputs if isinstance(item, Branch))
        return Nest(elasticity(branch), inputs, nests)

    tree, rest = nest(top), [place for place, name in enumerate(known) if name not in named]
    if rest:
        log.note(f"economy.{key} does not name {listing(known[i] for i in rest)}: they join its top level.")
    return replace(tree, inputs=(*tree.inputs, *rest))


def prepare_economy(study: Study, tables: AccountTables, log: Log) -> EconomyData:
    """Check the tables against each other and the study's keys, and return them in currency units."""
    economy = with_roles(study.economy_as(EconomyKeys), as_read(tables))
    table = tables.whole_table
    sectors, factors = sectors_of(table), list(factor_rows(economy, table))
    faults = Faults()
    with faults.gather():
        accounts = _accounts(economy, tables, log)
        countries = _countries(tables, accounts)
        activity = _activity(economy, tables, accounts, faults)
    traffic = _traffic(study, economy, sectors, faults)
    with faults.gather():
        capital_of(economy, factors)
    substitution = _substitution(economy, sectors, factors, faults, log)
    margin = _margin(study, economy, sectors, faults)
    _check_default_users(study, economy.default_users, margin, faults)
    decay = values_along(economy.decay.value, "decay.value", sectors, np.nan, faults)
    hauls = read_hauls(study, sectors, traffic, margin, faults)
    by_haul = np.isin(np.arange(len(sectors)), [good for haul in hauls for good in haul.fitted])
    decay[by_haul] = np.nan
    _check_deterrence(economy, np.array(sectors), np.isnan(decay) & ~by_haul, margin, faults)
    faults.raise_any()
    by_field = zip(*map(astuple, accounts), strict=True)
    data = EconomyData(
        labels=Labels(tuple(tables.regions), tuple(sectors), tuple(factors), tuple(study.trade_classes)),
        accounts=NationalAccounts(*(np.sum(parts, axis=0) for parts in by_field)),
        activity=activity,
        substitution=substitution,
        traffic=traffic,
        decay_form=economy.decay.form,
        decay=decay,
        observed=_observed_trade(economy, tables, sectors, log),
        default_users=economy.default_users,
        margin=margin,
        countries=countries,
        barrier=_barrier(economy, countries),
        factor_prices=None if tables.factor_prices is None else tables.factor_prices.to_numpy(float),
        numeraire=economy.numeraire,
        estimation=Estimation(seeded=economy.estimation == "seeded", hauls=hauls),
    )
    if economy.estimates_trade:
        _check_numeraire(data)
    return data


def _check_numeraire(data: EconomyData) -> None:
    if data.numeraire == "imports" and not (data.accounts.imports.any() or data.accounts.exports.any()):
        raise InputError(
            'economy.numeraire is "imports", but the economy is closed. Use "basket" or "income".'
        )


def _accounts(economy: EconomyKeys, tables: AccountTables, log: Log) -> list[NationalAccounts]:
    """Return each country's accounts, or the one that they share."""
    if not economy.estimates_trade:  # the interregional table's sums take the place of these zeros
        sectors, factors = len(sectors_of(tables.io_table)), len(factor_rows(economy, tables.io_table))
        intermediate, payments = np.zeros((sectors, sectors)), np.zeros((factors, sectors))
        return [NationalAccounts(intermediate, payments, *np.zeros((5, sectors)))]
    if not isinstance(economy.io_table, dict):
        return [national_accounts(economy, tables.io_table, economy.io_name, log)]
    faults, accounts = Faults(), []
    files = {respell(name, list(tables.country_tables)): file for name, file in economy.io_table.items()}
    for country, table in tables.country_tables.items():
        with faults.gather():
            accounts.append(national_accounts(economy, table, files[country].name, log))
    faults.raise_any()
    return accounts


def _countries(tables: AccountTables, accounts: list[NationalAccounts]) -> Countries | None:
    if tables.countries is None:
        return None
    of_region, names = pd.factorize(pd.Index(tables.countries))
    return Countries(tuple(names), of_region, tuple(accounts) if tables.country_tables else None)


def _barrier(economy: EconomyKeys, countries: Countries | None) -> Barrier | None:
    if economy.barrier is None or countries is None:
        return None
    if len(countries.names) == 1:
        raise InputError(
            f"economy.barrier has no border to act on: {economy.country} is {countries.names[0]!r} for "
            "every region. Correct that column, or delete the barrier."
        )
    crosses = countries.of_region[:, None] != countries.of_region
    return Barrier(economy.barrier.form, crosses, economy.barrier.factor, economy.barrier.share)


def _margin(study: Study, economy: EconomyKeys, sectors: list[str], faults: Faults) -> Margin | None:
    default = "iceberg" if study.network is None and not economy.sectors else "freight"
    given = economy.margin
    if (economy.trade_cost or default) == "freight":
        if given:
            faults.add(
                "economy.margin is an iceberg's, but trade costs here are freight bills. "
                'Set economy.trade_cost = "iceberg", or delete the margin.'
            )
        return None
    given, named, classes = given or MarginKeys(), economy.default_users, study.trade_classes
    return Margin(
        given.form or economy.decay.form,
        values_along(given.rate, "margin.rate", sectors, np.nan, faults),
        within_regions=given.within_regions,
        default_users=classes.index(named) if named in classes else None,
    )


def _check_default_users(study: Study, name: str | None, margin: Margin | None, faults: Faults) -> None:
    if name is None or name in study.trade_classes:
        return
    if name not in study.users:
        known = list(study.users) or study.trade_classes
        faults.add(f"economy.default_users: there is no user class {name!r}. {suggestion(name, known)}")
    elif margin:
        faults.add(
            f"economy.default_users is {name!r}, which has its own demand, so its costs do not reach the "
            "economy and cannot set an iceberg's margin. Name a class of economy.sectors, or delete the key."
        )


def _check_deterrence(
    economy: EconomyKeys, sectors: np.ndarray, no_decay: BoolArray, margin: Margin | None, faults: Faults
) -> None:
    """Each sector that trades needs something that says how its trade falls with cost."""
    no_rate = np.isnan(margin.rate) if margin else np.ones(len(sectors), dtype=bool)
    no_rate &= ~np.isin(sectors, [respell(name, list(sectors)) for name in economy.local_sectors])
    if economy.factor_prices:
        if margin and no_rate.any():
            faults.add(
                f"economy.margin.rate has no value for {listing(sectors[no_rate])}. "
                "With economy.factor_prices, every sector needs one."
            )
        if economy.decay.value is not None:
            faults.add("economy.decay is not used with economy.factor_prices: the margin sets it. Delete it.")
    elif economy.estimates_trade and not economy.observed_trade and (no_rate & no_decay).any():
        key = "margin.rate" if economy.margin and economy.decay.value is None else "decay.value"
        faults.add(
            f"economy.{key} has no value for {listing(sectors[no_rate & no_decay])}. "
            "Add them, or give economy.observed_trade to fit them to."
        )


def _activity(
    economy: EconomyKeys, tables: AccountTables, accounts: list[NationalAccounts], faults: Faults
) -> Array:
    sectors = sectors_of(tables.whole_table)
    if economy.activity is None or tables.activity is None:
        return np.ones((len(tables.regions), len(sectors)))
    file, table = economy.activity.name, tables.activity.reindex(tables.regions)
    if table.shape[1] > 1:
        table = table.reindex(columns=sectors)
    weights = np.broadcast_to(table.to_numpy(float), (len(table), len(sectors))).copy()
    for region, sector in np.argwhere(~np.isfinite(weights) | (weights < 0))[:3]:
        faults.add(
            f"{file}, region {tables.regions[region]}: {sectors[sector]} is {weights[region, sector]:g}. "
            "Write a number that is not negative."
        )
    for country, national in zip(tables.country_tables or [""], accounts, strict=True):
        within = weights[np.array(tables.countries) == country] if country else weights
        if (nowhere := (national.output > 0) & ~within.any(axis=0)).any():
            faults.add(
                f"{file}: every region{country and f' of {country}'} has 0 for "
                f"{listing(np.array(sectors)[nowhere])}, to which {economy.io_name} gives output. Give a "
                "weight to the regions that make it."
            )
    return weights


def _traffic(study: Study, economy: EconomyKeys, sectors: list[str], faults: Faults) -> Traffic:
    classes, file = study.trade_classes, economy.io_name
    users, per_money = np.full(len(sectors), NO_CLASS), np.zeros(len(sectors))
    transport = economy.transport_sector and respell(economy.transport_sector, sectors)
    senders = [respell(name, sectors) for name in economy.sectors]
    for sector, (given, sends) in zip(senders, economy.sectors.items(), strict=True):
        key = f"economy.sectors.{given}"
        if senders.count(sector) > 1:
            faults.add(f"economy.sectors names {sector!r} twice, in different spellings. Keep one.")
        elif sector == transport:
            faults.add(f"{key} is the transport_sector, which sends no traffic of its own. Delete it.")
        elif sector not in sectors:
            faults.add(f"{key}: {file} has no sector {sector!r}. {suggestion(sector, sectors)}")
        elif sends.users not in [*study.users, *classes]:
            faults.add(
                f"{key}.users: there is no user class {sends.users!r}. {suggestion(sends.users, classes)}"
            )
        elif sends.users not in classes:
            faults.add(
                f"{key}.users is {sends.users!r}, which has its own demand, so trade cannot generate its "
                f"traffic. Name another class, or delete users.{sends.users}.demand."
            )
        else:
            users[sectors.index(sector)] = classes.index(sends.users)
            per_money[sectors.index(sector)] = (sends.per_unit or 1) / economy.unit
    of_labour = [option.users for option in (economy.commuting, economy.agglomeration) if option]
    for name in classes if study.network else []:
        if all(sends.users != name for sends in economy.sectors.values()) and name not in of_labour:
            faults.add(
                f"users.{name} has no demand, and no sector sends it traffic. Name it in economy.sectors, "
                "give it a demand, or delete it."
            )
    if transport is not None and transport not in sectors:
        faults.add(
            f"economy.transport_sector: {file} has no sector {transport!r}. {suggestion(transport, sectors)}"
        )
    return Traffic(users, per_money, sectors.index(transport) if transport in sectors else None)


def _observed_trade(
    economy: EconomyKeys, tables: AccountTables, sectors: list[str], log: Log
) -> ObservedTrade | None:
    trade = tables.observed_trade
    if trade is None:
        return None
    area, areas = pd.factorize(pd.Index(tables.groups if tables.observed_by_group else tables.regions))
    axes = pd.MultiIndex.from_product([sectors, areas, areas])
    cells = trade.set_index(["sector", "origin", "destination"])["value"].reindex(axes).to_numpy(float)
    value = economy.unit * cells.reshape(len(sectors), len(areas), len(areas))
    if missing := int(np.isnan(value[np.isfinite(value).any(axis=(1, 2))]).sum()):
        log.note(
            f"economy.observed_trade has no row for {missing:,} flows. They count as unknown, not as zero: "
            "write 0 where nothing is traded."
        )
    return ObservedTrade(value, area)


def with_estimation(data: EconomyData, inputs: Inputs, log: Log) -> EconomyData:
    economy, tables, faults = inputs.study.economy_as(EconomyKeys), inputs.tables, Faults()
    groups = table = output = None
    sectors = sectors_for(mapping_of(economy, tables), data.labels.sectors)
    if economy.estimation == "two_stage":
        with faults.gather():
            groups = _groups(data, inputs.geography.region_groups)
    local = _local_sectors(data, economy.local_sectors, faults)
    if economy.observed_output:
        with faults.gather():
            output = _observed_output(tables[economy.observed_output], inputs, data, sectors, log)
    with faults.gather():
        if economy.interregional_table or economy.export_interregional_table:
            check_labels(data.labels)
        if economy.interregional_table:
            file = tables[economy.interregional_table]
            table = read_interregional(file, data.labels, economy.unit, local, log, sectors)
    faults.raise_any()
    if table:
        log.note(
            f"{file.name} is the benchmark, with the factors {listing(data.labels.factors)}. No figures of "
            "economy.io_table or economy.activity are used."
        )
        countries = data.countries and replace(data.countries, accounts=None)
        national = national_sums(table.accounts)
        data = replace(data, accounts=national, activity=table.accounts.output, countries=countries)
        _check_numeraire(data)
    estimation = replace(
        data.estimation, groups=groups, local_sectors=local, table=table, observed_output=output
    )
    return replace(data, estimation=estimation)


def _groups(data: EconomyData, groups: list[str] | None) -> IntArray:
    if data.factor_prices is not None:
        raise InputError(
            'economy.estimation is "two_stage", but economy.factor_prices estimates all regions at once. '
            "Delete one of the two keys."
        )
    if not groups:
        raise InputError(
            'economy.estimation is "two_stage", but the regions have no groups. Name their column in '
            "regions.group."
        )
    return pd.factorize(pd.Index(groups))[0]


def _local_sectors(data: EconomyData, names: list[str], faults: Faults) -> tuple[int, ...]:
    sectors, transport, key = data.labels.sectors, data.traffic.transport_sector, "economy.local_sectors"
    local = tuple(sorted(positions(names, key, "sector", data.labels, faults)))
    if len(local) == len(sectors):
        faults.add(f"{key} lists every sector, so nothing joins the regions. Leave out those that trade.")
    elif transport in local and data.traffic.per_money.any():
        faults.add(
            f"{key} lists {sectors[transport]!r}, the transport_sector, which is bought at both ends of "
            "every shipment and so must trade. Leave it out."
        )
    if local and data.factor_prices is not None:
        faults.add(
            f"{key} moves output to where it is used, but with economy.factor_prices employment fixes it. "
            "Delete one of the two keys, or give those sectors a high economy.margin.rate."
        )
    return local


def _observed_output(
    table: Table, inputs: Inputs, data: EconomyData, sectors: Sectors, log: Log
) -> ObservedOutput:
    """Read output by region or group, and by sector. What is left out is unknown."""
    study, groups = inputs.study, inputs.geography.region_groups
    assert study.regions is not None
    names, source, group = list(data.labels.regions), study.regions.file.name, study.regions.group
    key = area_column(table, study.regions.id, names)
    by_group = table.column(group) if group and groups else None
    if groups and by_group and (key == by_group or not table.has(study.regions.id)):
        key, names, source = by_group, groups, f"the {group} column of {source}"
    area, areas = pd.factorize(pd.Index(names))
    cells = by_area(table, key, list(areas), source, "sector", sectors.names, log, blank=np.nan)
    if ALL in cells or cells.columns.empty:
        raise InputError(
            f"{table.name}: no column is named for a sector. Use any of {listing(sectors.parts)}."
        )
    value = sectors.sum_parts(cells, table.name, log).reindex(areas).to_numpy(float)
    return ObservedOutput(study.economy_as(EconomyKeys).unit * value, area)


def with_gateways(data: EconomyData, inputs: Inputs, log: Log) -> EconomyData:
    keys = inputs.study.gateways
    if keys is None:
        return data
    foreign = data.accounts.exports + data.accounts.imports
    if not foreign[data.traffic.users != NO_CLASS].any():
        raise InputError(
            "economy.gateways is given, but no sector that sends traffic has exports or imports. Name their "
            "columns in economy.exports and economy.imports and the sectors in economy.sectors, or delete it."
        )
    table = inputs.geography.table(keys.file) if inputs.study.network else inputs.tables[keys.file]
    names, faults = table.ids(keys.id, unique=True), Faults()
    weight = np.ones(len(names))
    with faults.gather():
        is_region = match_ids(names, data.labels.regions) >= 0
        table.refuse(is_region, keys.id, "A region has the same id: rename one.")
    if keys.weight:
        with faults.gather():
            weight = table.numbers(keys.weight)
            table.refuse(weight == 0, keys.weight, "Give it a weight above 0, or delete the row.")
    faults.raise_any()
    return replace(data, gateways=Gateways(tuple(names), weight, keys.decay, keys.elasticity))
