"""Read and check commuting, agglomeration and housing."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fixedlink.economy import EconomyData
from fixedlink.economy.calibration.commuting import CommutingData, LabourZones
from fixedlink.economy.ces import ratio, shares
from fixedlink.economy.data import Agglomeration, Commuters, CommutingTerms, Housing, TradeZones
from fixedlink.errors import EITHER_WAY, Doubt, Faults, InputError, Log, listing, suggestion
from fixedlink.exchange import Array
from fixedlink.formats.arrays import DESTINATION, ORIGIN, Axis, MatrixTable, matrix_table, row_places
from fixedlink.formats.sums import sum_by_concordance
from fixedlink.formats.tables import Table, figure_columns, named
from fixedlink.keys.economy import EconomyKeys
from fixedlink.keys.labour import CommutingKeys
from fixedlink.keys.study import NetworkStudy, Study
from fixedlink.models.input_output.agents import vintage_count
from fixedlink.models.input_output.names import left_out, respell, values_along
from fixedlink.models.inputs import Inputs
from fixedlink.supply.supply import BaseSupply
from fixedlink.supply.zone_columns import zone_column

_HOURS_OF_PAY = (200, 30_000)  # a year's pay over the value of a commuter's hour
_LEAST_COST_OF_PAY = 0.002  # a year's journeys to work, over a year's pay


def labour_faults(study: Study) -> Iterator[str]:
    """Yield what is wrong with these options, as far as the keys alone show."""
    keys, classes = study.economy_as(EconomyKeys), study.trade_classes
    for option in ("commuting", "agglomeration", "housing"):
        others = {"[dynamics]": study.dynamics, "economy.vintages": vintage_count(keys)}
        for other in filter(others.get, others if getattr(keys, option) else ()):
            yield f"economy.{option} is not supported with {other}. Delete one of them."
    for key in ("labour_factor", "homes_weight", "jobs_weight"):
        if getattr(keys, key) and not (keys.commuting or keys.agglomeration):
            yield f"economy.{key} is for economy.commuting or economy.agglomeration. Add one, or delete it."
        elif getattr(keys, key) and key != "labour_factor" and not study.network:
            yield f"economy.{key} needs the zones of a network. Delete it."
    for key, given in (("commuting", keys.commuting), ("agglomeration", keys.agglomeration)):
        if given and given.users and given.users not in classes:
            why = "has a demand of its own" if given.users in study.users else "is no user class"
            yield f"economy.{key}.users: {given.users!r} {why}. {suggestion(given.users, classes)}"
    if (keys.agglomeration and not keys.agglomeration.users and not keys.commuting) and len(classes) != 1:
        yield (
            "economy.agglomeration.users is missing. Name the class, with no demand, whose costs measure "
            "access."
        )
    if commuting := keys.commuting:
        yield from _commuting_faults(study, keys, commuting)


def _commuting_faults(study: Study, keys: EconomyKeys, commuting: CommutingKeys) -> Iterator[str]:
    for sector, sends in keys.sectors.items():
        if sends.users == commuting.users:
            yield f"economy.sectors.{sector}.users is the commuters' class. Give them a class of their own."
    if commuting.border_factor != 1 and not keys.country:
        yield "economy.commuting.border_factor needs economy.country. Add it, or delete the factor."
    if commuting.periods and not study.network:
        yield "economy.commuting.periods needs a [network]. Delete it."
    if keys.factor_prices:
        yield "economy.commuting is not supported with economy.factor_prices. Delete one of them."


def labour_of(keys: EconomyKeys, data: EconomyData) -> int:
    factors = data.labels.factors
    for name in (
        [keys.labour_factor]
        if keys.labour_factor
        else ["labour", "labor", *factors[:1] * (len(factors) == 1)]
    ):
        if (factor := respell(name, factors)) in factors:
            return factors.index(factor)
    raise InputError(
        f"economy.labour_factor: name the factor that is workers' pay. Use one of: {listing(factors)}."
    )


def with_labour(data: EconomyData, inputs: Inputs, log: Log) -> EconomyData:
    """Add agglomeration and housing. Commuters wait for the costs between zones."""
    keys, agents, faults = inputs.study.economy_as(EconomyKeys), data.agents, Faults()
    if given := keys.agglomeration:
        sectors, classes = list(data.labels.sectors), data.labels.users
        elasticity = values_along(given.elasticity, "agglomeration.elasticity", sectors, 0, faults)
        faults.raise_any()
        if isinstance(given.elasticity, dict) and (rest := left_out(sectors, given.elasticity)):
            log.note(f"economy.agglomeration.elasticity does not list {listing(rest)}: they take 0.")
        users = classes.index(given.users or (keys.commuting.users if keys.commuting else classes[0]))
        agents = replace(
            agents, agglomeration=Agglomeration(users, labour_of(keys, data), elasticity, given.decay)
        )
    if housing := keys.housing:
        agents = replace(agents, housing=Housing(housing.share, housing.elasticity, housing.owned_locally))
    return replace(data, agents=agents)


def read_commuting(data: EconomyData, inputs: Inputs, log: Log) -> CommutingData | None:
    study, economy, regions = inputs.study, inputs.study.economy_as(EconomyKeys), data.labels.regions
    if (keys := economy.commuting) is None:
        return None
    labour, file = labour_of(economy, data), keys.table or keys.workers
    assert file
    _refuse_options(economy, data, labour)
    observed = _read_flows(inputs.tables[file], regions, log) if keys.table else None
    if observed is None:
        residents, jobs = _read_totals(inputs.tables[file], regions, log)
    else:
        residents, jobs = observed.sum(axis=1), observed.sum(axis=0)
    for what, totals in (("resident workers", residents), ("jobs", jobs)):
        if not totals.all():
            raise InputError(
                f"{file.name} gives no {what} to {listing(np.array(regions)[totals == 0])}. Give each region "
                "some, or merge it with another."
            )
    mean_pay = float(data.accounts.factors[labour].sum() / jobs.sum())
    if users := study.users.get(keys.users):
        hours = mean_pay / users.value_of_time
        if not _HOURS_OF_PAY[0] < hours < _HOURS_OF_PAY[1]:
            text = (
                f"{file.name} has {jobs.sum():,.0f} workers, who then earn {mean_pay:,.0f} a year each, or "
                f"{hours:,.0f} hours at their value of time. Check that it counts people, and economy.unit."
            )
            log.doubt(Doubt(text, npv=EITHER_WAY))
    terms = CommutingTerms(
        data.labels.users.index(keys.users),
        labour,
        keys.road_share,
        keys.days_per_year,
        keys.daily_limit,
        keys.tax_wedge,
    )
    country = data.countries.of_region if data.countries else np.zeros(1)
    border = np.where(country[:, None] == country, 1.0, keys.border_factor)
    return CommutingData(
        terms, mean_pay, residents, jobs, observed, keys.base == "gravity", keys.elasticity, border
    )


def doubt_cheap_journeys(commuters: Commuters, study: Study, log: Log) -> None:
    """Skims give no value of time to hold pay against, so it is held against the cost of the journey."""
    workers, pay = commuters.workers.sum(), commuters.mean_pay
    cost = np.vdot(commuters.workers, commuters.yearly_cost(commuters.round_trip)) / workers
    if not study.network and cost < _LEAST_COST_OF_PAY * pay:
        text = (
            f"economy.commuting has {workers:,.0f} workers, who then earn {pay:,.0f} a year each, while "
            f"their journeys cost only {cost:,.0f}. Check that its file counts people, that the skims are "
            "money for a trip, and economy.unit."
        )
        log.doubt(Doubt(text, npv=EITHER_WAY))


def _refuse_options(keys: EconomyKeys, data: EconomyData, labour: int) -> None:
    agents, name, faults = data.agents, data.labels.factors[labour], Faults()
    is_owned_elsewhere = False
    if agents.ownership is not None:
        cells = agents.ownership.tocoo()
        region, factor = np.divmod(cells.col, len(data.labels.factors))
        is_owned_elsewhere = bool(
            np.any(cells.data[(factor == labour) & (cells.row // len(data.labels.households) != region)])
        )
    for key, given, why in (
        ("mobile_factors", labour in agents.mobile, "commuting says where it works"),
        ("ownership", is_owned_elsewhere, "commuting says who earns its pay"),
        (
            "unemployment",
            name in [respell(each, data.labels.factors) for each in keys.unemployment],
            "wages clear by workplace",
        ),
    ):
        if given:
            faults.add(f"economy.{key} lists {name}, but {why}. Delete it there, or economy.commuting.")
    if data.margin and data.margin.default_users is None and len(data.labels.users) > 1:
        faults.add(
            "economy.default_users is missing, so commuters' costs would melt goods. Name a class of trade."
        )
    faults.raise_any()


def _flow_layout(table: Table, log: Log) -> MatrixTable:
    if (home := table.column("home")) and (workplace := table.column("workplace")):
        table = table.without_total_rows([home, workplace], log)
        return MatrixTable(table, home, workplace, figure_columns(table, [home, workplace], log, ["workers"]))
    if table.has("workers") and not (named(table, *ORIGIN) and named(table, *DESTINATION)):
        raise InputError(
            f"{table.name} has the columns {listing(table.names)}, which do not say where its workers live "
            "and where they work. Name those two home and workplace, or origin and destination."
        )
    return matrix_table(table, log, ["workers"])


def _read_flows(table: Table, regions: tuple[str, ...], log: Log) -> Array:
    matrix = _flow_layout(table, log)
    column = matrix.table.column("workers") or (matrix.columns[0] if len(matrix.columns) == 1 else "workers")
    if matrix.destination:
        ends = [matrix.origin, matrix.destination]
        matrix = replace(matrix, table=sum_by_concordance(matrix.table, ends, [column], blank=None)[0])
    workers = np.nan_to_num(matrix.values(column, regions, "the regions"))
    if not np.diag(workers).any() and len(regions) > 1:
        raise InputError(f"{table.name} has nobody who works in the region where they live. Add those rows.")
    return workers


def _read_totals(table: Table, regions: tuple[str, ...], log: Log) -> tuple[Array, Array]:
    table.require("region", "residents", "jobs")
    table = table.without_total_rows(["region"], log)
    totals = np.zeros((2, len(regions)))
    totals[:, row_places(table, {"region": Axis(regions, "the regions")})[0]] = [
        table.numbers(column) for column in ("residents", "jobs")
    ]
    residents, jobs = totals.sum(axis=1)
    if jobs and abs(residents / jobs - 1) > 1e-9:
        log.repair(
            f"{table.name}: its {jobs:,.0f} jobs were scaled to its {residents:,.0f} resident workers."
        )
    return totals[0], shares(totals[1]) * residents


def labour_zones(zones: TradeZones, regions: int, inputs: Inputs, supply: BaseSupply | None) -> LabourZones:
    """Return where in each region people live and work: by the zones' weight, unless columns are named."""
    study, inside = inputs.study, (zones.region >= 0) & (zones.region < regions) & (zones.share > 0)
    region, weights = np.where(inside, zones.region, -1), []
    for key in ("homes_weight", "jobs_weight"):
        weight = general = zones.share * inside
        if column := getattr(study.economy, key):
            assert isinstance(study, NetworkStudy) and supply
            weight = zone_column(study, inputs.geography, supply, column, f"economy.{key}") * inside
        total = np.bincount(region[inside], weight[inside], regions).astype(float)[region]
        weights.append(np.where(total > 0, ratio(weight, total), general))
    return LabourZones(region, *weights)
