"""The inputs of a later modelled year, and the level of its demand."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from fixedlink.appraisal.benefit_stream import Growth
from fixedlink.coupling.network_model import NetworkModel
from fixedlink.errors import Faults, InputError, Log, listing
from fixedlink.keys.files import named_files
from fixedlink.keys.geography import overruled
from fixedlink.keys.observed import Observed
from fixedlink.keys.overrides import with_value
from fixedlink.keys.projects import growth_of
from fixedlink.keys.study import Study
from fixedlink.keys.years import modelled_years, stating_years, study_in
from fixedlink.models.inputs import Inputs, matrix_of
from fixedlink.study.prepare import Prepared, prepare, prepare_projects
from fixedlink.study.reading import read_files


def inputs_of(inputs: Inputs, study: Study, log: Log) -> Inputs:
    """Return the inputs of `study`, which is theirs in a later year. What the two share is not read anew."""
    base = inputs.study
    projects = {name: keys.model_copy(update={"outcomes": None}) for name, keys in study.projects.items()}
    study = study.model_copy(update={"observed": Observed(), "calibration": None, "projects": projects})
    geography, later = inputs.geography, replace(inputs, study=study)
    same_places = (study.baseline, study.zones) == (base.baseline, base.zones)
    if (
        not same_places
        or [*named_files([study.users, study.economy])] != [*named_files([base.users, base.economy])]
        or any(_files(study, name) != _files(base, name) for name in study.users)
    ):
        fresh = read_files(study, log)
        same = [
            matrix_of(name, period)
            for name, users in study.users.items()
            if users.demand and _files(study, name) == _files(base, name)
            for period in users.demand.matrices
        ]
        later = replace(
            later,
            geography=geography if same_places else fresh.geography,
            accounts=inputs.accounts if study.economy == base.economy else fresh.accounts,
            tables=fresh.tables | inputs.tables,
            matrices=fresh.matrices | {name: inputs.matrices[name] for name in same},
        )
    if study.network and base.network and study.network.link_types != base.network.link_types:
        types = overruled(later.geography.link_types, study.network.link_types)
        later = replace(later, geography=replace(later.geography, link_types=types))
    return later


def _files(study: Study, users: str) -> object:
    demand = study.users[users].demand
    return demand and [
        (period, keys.matrix, keys.name, keys.lookup) for period, keys in demand.matrices.items()
    ]


def vehicles_by_class(prepared: Prepared) -> dict[str, float]:
    """Return a year's trips in vehicles, of the classes that have a demand of their own."""
    assert isinstance(prepared.transport, NetworkModel)
    return {
        sent.users.name: float(sent.demand.stated_trips.sum()) / sent.users.local_vehicle.load
        for sent in prepared.transport.traffic.classes
        if not sent.demand.from_trade
    }


def stated_vehicles(inputs: Inputs, base: Prepared, year: int, log: Log) -> dict[str, float]:
    """Return `vehicles_by_class` as a year's keys give them, and tell of what does not grow with them."""
    study = study_in(inputs.study, year)
    prepared = prepare(inputs_of(inputs, study, log), log)
    assert base.supply and prepared.supply and study.network
    demands = {name: users.demand for name, users in study.users.items() if users.demand}
    if study.zones.places and not np.array_equal(base.supply.zone_of_place, prepared.supply.zone_of_place):
        if by_zone := [
            name
            for name, keys in demands.items()
            if not keys.decays or keys.has_matrix or keys.trip_end_factors
        ]:
            raise InputError(
                "its places make other zones than the base year's, for which the trips of "
                f"{listing(by_zone)} are given. Keep the places and their weights, and give demand.growth."
            )
        log.warn("its places make other zones than the base year's, which moves the benefit too.")
    stations_grow = study.zones.stations != inputs.study.zones.stations
    for name in stating_years(study, year):
        if demands[name].external and not stations_grow and not demands[name].growth:
            log.warn(
                f"the external trips of {name} keep the base year's volumes. Give the year a "
                "zones.stations.file of its own."
            )
    by_density = any(
        keys.local_aadt and keys.local_density_power for keys in study.network.link_types.values()
    )
    if by_density and not base.supply.zones["weight"].equals(prepared.supply.zones["weight"]):
        log.warn(
            "local traffic follows the new density of people, and grows with the modelled trips as well. To "
            "avoid that, keep the zones' weights, and give users.NAME.demand.growth."
        )
    return vehicles_by_class(prepared)


def class_growth(study: Study, year: int) -> dict[str, float]:
    """Return what each class's own trips grow by, from the year that gave them to this one."""
    assert study.appraisal is not None
    growth, stated = growth_of(study.appraisal), stating_years(study, year)
    return {
        name: float(growth.at_the_rate(year) / growth.at_the_rate(stated.get(name, growth.base_year)))
        for name, users in study.users.items()
        if users.demand
    }


def forecast_growth(
    study: Study, base: Mapping[str, float], stated: Mapping[int, Mapping[str, float]]
) -> Growth:
    """`base` and `stated` are `vehicles_by_class`. An economy grows at the rate, and the rest beside it."""
    assert study.appraisal is not None
    growth, levels = growth_of(study.appraisal), {}
    for year, vehicles in stated.items() if not study.economy else ():
        grown = class_growth(study, year)
        levels[year] = sum(vehicles[name] * grown[name] for name in vehicles) / sum(base.values())
        if levels[year] > growth.cap * (1 + 1e-9):
            raise InputError(
                f"Study file, years.{year} has {levels[year]:.4g} times the base year's traffic, above "
                f"appraisal.demand_cap, {growth.cap:g}. Raise the cap, or lower that year's trips."
            )
    return replace(growth, stated=levels)


def study_at_base_demand(study: Study, year: int, growth: Growth, trips_of: int | None = None) -> Study:
    """Return the study in a year, with its trips divided by the growth that the solver then applies.

    So growth brings congestion, and congestion deters trips, in the same way whichever key gives it.
    """
    later, stated = study_in(study, year, trips_of), stating_years(study, trips_of or year)
    if stated:
        last = max(stated.values())
        for name, grown in class_growth(study, last).items():
            level = later.users[name].level * grown / float(growth.of_demand(last))
            later = with_value(later, ["users", name, "level"], level)
    return later


@contextmanager
def in_year(year: int, log: Log) -> Iterator[Log]:
    """Yield a log whose warnings and doubts are passed on with their year, if the base year lacks them."""
    of_year = Log(on_progress=log.on_progress)
    try:
        yield of_year
    except InputError as error:
        raise InputError(*(f"In {year}: {fault}" for fault in error.faults)) from error
    for doubt in of_year.doubts:
        if doubt not in log.doubts:
            log.doubt(replace(doubt, text=f"In {year}: {doubt.text}"), warn=False)
    for note in of_year.notes:
        if note not in log.notes and note.kind != "note":
            (log.warn if note.kind == "warning" else log.repair)(f"In {year}: {note.text}")
    log.residuals += of_year.residuals


def check_years(inputs: Inputs, log: Log) -> None:
    """Raise the faults of the later years' files and committed schemes, without solving them."""
    study, faults = inputs.study, Faults()
    dated = {*map(int, study.years), *(stage.opening_year for stage in study.baseline.stages)}
    for year in sorted(dated & {*modelled_years(study)}):
        with faults.gather(), in_year(year, log) as of_year:
            later = inputs_of(inputs, study_in(study, year), of_year)
            prepare_projects(prepare(later, of_year), later, of_year)
    faults.raise_any()
