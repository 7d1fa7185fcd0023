"""Read and check the options for estimation."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fixedlink.economy import EconomyData
from fixedlink.economy.data import Estimation, ObservedOutput
from fixedlink.errors import Faults, InputError, Log, listing
from fixedlink.exchange import IntArray
from fixedlink.formats.tables import Table
from fixedlink.keys.economy import EconomyKeys
from fixedlink.models.input_output.data import check_numeraire
from fixedlink.models.input_output.interregional import check_labels, national_sums, read_interregional
from fixedlink.models.input_output.names import Sectors, mapping_of, positions, sectors_for
from fixedlink.models.input_output.regional import ALL, area_column, by_area
from fixedlink.models.inputs import Inputs
from fixedlink.supply.reading import Geography


def with_estimation(data: EconomyData, inputs: Inputs, log: Log) -> EconomyData:
    economy, tables, faults = inputs.study.economy_as(EconomyKeys), inputs.tables, Faults()
    groups = table = output = None
    sectors = sectors_for(mapping_of(economy, tables), data.labels.sectors)
    if economy.estimation == "two_stage":
        with faults.gather():
            groups = _groups(data, inputs.geography)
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
        check_numeraire(data)
    return replace(data, estimation=Estimation(groups, local, table, output))


def _groups(data: EconomyData, geography: Geography) -> IntArray:
    if data.factor_prices is not None:
        raise InputError(
            'economy.estimation is "two_stage", but economy.factor_prices estimates all regions at once. '
            "Delete one of the two keys."
        )
    if not geography.region_groups:
        raise InputError(
            'economy.estimation is "two_stage", but the regions have no groups. Name their column in '
            "regions.group."
        )
    return pd.factorize(pd.Index(geography.region_groups))[0]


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
    value = sectors.summed(cells, table.name, log).reindex(areas).to_numpy(float)
    return ObservedOutput(study.economy_as(EconomyKeys).unit * value, area)
