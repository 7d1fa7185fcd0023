"""Check that the parts of a study file agree with each other."""

import math
from collections.abc import Iterator

from fixedlink.errors import InputError, listing, suggestion
from fixedlink.formats.osm_rules import FERRY, ROAD_CLASSES
from fixedlink.keys.base import column_name_faults, folder_name_faults
from fixedlink.keys.geography import Works
from fixedlink.keys.study import NetworkStudy, Study

_HOURS_IN_A_LEAP_YEAR = 8784


def check_references(study: Study, file_name: str, of_economy: list[str]) -> None:
    """`of_economy` are the faults that the study's kind of economy finds in its keys."""
    if isinstance(study, NetworkStudy):
        of_transport = _vehicles(study) + _externalities(study) + _periods(study) + _beside_a_network(study)
        of_transport += [*_base_year(study), *_replaced(study)]
    else:
        of_transport = _without_a_network(study)
    names = folder_name_faults("projects", study.projects) + column_name_faults("vehicles", study.vehicles)
    if faults := dict.fromkeys(of_transport + of_economy + _years(study) + names):
        raise InputError(*(f"{file_name}, {fault}" for fault in faults))


def _beside_a_network(study: Study) -> list[str]:
    if study.method != study.solver.method and "method" in study.solver.model_fields_set:
        return [
            "solver.method is 'simultaneous', which needs smooth flows, and choice.route = 'equilibrium' "
            "does not give them. Use 'iterate', or leave the method out."
        ]
    keys = [f"{key}.skims" for key, changes in study.all_changes.items() if changes.skims]
    return [
        f"{key} is given as well as [network], from which the skims come. Delete one of them."
        for key in (["skims"] if study.skims else keys)
    ]


def _without_a_network(study: Study) -> list[str]:
    tables = ("zones", "vehicles", "users", "choice", "observed", "calibration", "externalities", "export")
    keys = [key for key in tables if key in study.model_fields_set]
    for key, works in study.all_works.items():
        keys += [f"{key}.{verb}" for verb in Works.model_fields if getattr(works, verb)]
    keys += [f"projects.{name}.outcomes" for name, project in study.projects.items() if project.outcomes]
    keys += [f"projects.{name}.select_links" for name, own in study.projects.items() if own.select_links]
    has = "[skims] in its place" if study.skims else "none"
    return [f"{key} needs a [network], and this study has {has}. Delete it." for key in keys]


def _base_year(study: NetworkStudy) -> list[str]:
    faults = []
    if study.base_year.add:
        faults.append(
            "base_year.add: the base year cannot add lines. Put them in the layer's file, mark them in its "
            "planned column, and name them in base_year.build."
        )
    if study.base_year.has_works and study.dynamics:
        faults.append(
            "[base_year] is not supported with [dynamics]: the paths would start from an economy that has "
            "already adapted to its works. Delete one of them."
        )
    return faults


def _replaced(study: NetworkStudy) -> Iterator[str]:
    own = [name for name, users in study.users.items() if users.demand]
    for name, users in study.users.items():
        if users.replaces and users.demand:
            yield (
                f"users.{name}.replaces is for a class that the economy generates. Delete it, or the demand."
            )
        elif users.replaces and users.replaces not in own:
            yield (
                f"users.{name}.replaces: {users.replaces!r} is no class with a demand of its own. "
                + suggestion(users.replaces, own)
            )


def _vehicles(study: NetworkStudy) -> list[str]:
    layers = study.network.layers
    faults = [
        f"vehicles.{name}.layers: there is no layer {layer!r}. {suggestion(layer, layers)}"
        for name, vehicle in study.vehicles.items()
        for layer in vehicle.layers
        if layer not in layers
    ]
    for users_name, users in study.users.items():
        for name, mode in users.modes.items():
            key = f"users.{users_name}.modes.{name}.vehicles"
            faults += [
                f"{key}: there is no vehicle {vehicle!r}. {suggestion(vehicle, study.vehicles)}"
                for vehicle in mode.vehicles
                if vehicle not in study.vehicles
            ]
            if len(mode.vehicles) > 1 and not any(layer.terminals for layer in layers.values()):
                faults.append(
                    f"{key} is {mode.vehicles}, but no layer has terminals at which to change vehicle. "
                    'Give the main leg\'s layer terminals = "zones", or a file of points.'
                )
    return faults


def _periods(study: NetworkStudy) -> list[str]:
    network = study.network
    hours = sum(period.hours_per_year for period in network.periods.values()) or network.hours_per_year
    faults = []
    if hours and hours > _HOURS_IN_A_LEAP_YEAR:
        faults.append(f"network: hours_per_year comes to {hours:g}, more than a year has. Lower it.")
    faults += _named_periods(study)
    if not network.periods:
        return faults
    if network.hours_per_year is not None:
        faults.append("network.hours_per_year is given as well as network.periods. Delete one of them.")
    own = [name for name, users in study.users.items() if users.demand and users.demand.has_own_periods]
    own += [keys.users] if (keys := study.commuting) and keys.periods else []
    totals = {name: 0.0 for name in study.users if name not in own}
    for name, period in network.periods.items():
        shares = period.share if isinstance(period.share, dict) else dict.fromkeys(totals, period.share)
        for users, share in shares.items():
            if users in totals:
                totals[users] += share
            elif users in own:
                faults.append(
                    f"network.periods.{name}.share: {users} has periods of its own. Delete {users} here."
                )
            else:
                faults.append(
                    f"network.periods.{name}.share: there is no user class {users!r}. "
                    + suggestion(users, study.users)
                )
    return faults + [
        f"network.periods: the shares of {users} come to {total:.10g}. Make them add up to 1."
        for users, total in totals.items()
        if not math.isclose(total, 1, abs_tol=1e-9)
    ]


def _named_periods(study: NetworkStudy) -> Iterator[str]:
    if keys := study.commuting:
        yield from study.network.unknown_periods("economy.commuting.periods", keys.periods)
    for name, users in study.users.items():
        if users.period_elasticity and len(study.network.periods) < 2:
            yield f"users.{name}.period_elasticity needs two or more network.periods. Add them, or delete it."
        if demand := users.demand:
            yield from study.network.unknown_periods(f"users.{name}.demand.periods", demand.periods)
            for label, purpose in demand.purposes.items():
                key = f"users.{name}.demand.purposes.{label}.periods"
                yield from study.network.unknown_periods(key, purpose.periods)
    for name, project in study.projects.items():
        if any(choice.periods for choice in project.select_links):
            yield f"projects.{name}.select_links: links are selected in all periods. Delete periods."


def _years(study: Study) -> list[str]:
    appraisal, faults = study.appraisal, []
    firsts = {project.building_years[0] for project in study.projects.values() if project.building_years}
    if appraisal and appraisal.discount_year is None and len(firsts) > 1:
        faults.append(
            f"appraisal.discount_year is missing, and projects start in {listing(sorted(firsts))}. Give the "
            "year to which all are discounted."
        )
    for name, project in study.projects.items():
        priced = appraisal is None or project.price_year in (None, appraisal.price_year)
        if not priced and appraisal and None in (appraisal.price_year, appraisal.inflation):
            faults.append(
                f"projects.{name}.price_year is {project.price_year}. Give appraisal.price_year, that of the "
                "study's other money, and appraisal.inflation to convert it."
            )
    return faults


def _externalities(study: NetworkStudy) -> list[str]:
    given, faults = study.externalities, []
    link_types = [*study.network.link_types, *ROAD_CLASSES, FERRY, "connector"]
    for rate, price, known in [
        ("co2_grams_per_km", "co2_price_per_tonne", list(study.vehicles)),
        ("accidents_per_million_km", "cost_per_accident", link_types),
    ]:
        rates = getattr(given, rate)
        by_fuel = rate.startswith("co2") and any(
            keys.co2_kg_per_litre is not None for keys in study.fuel.values()
        )
        if rates is None and getattr(given, price) is not None and not by_fuel:
            faults.append(f"externalities.{price} is given without externalities.{rate}. Add it.")
        for name in rates if isinstance(rates, dict) else ():
            if name not in known:
                faults.append(f"externalities.{rate}: {name!r} is not known. {suggestion(name, known)}")
    return faults
