"""Slips that the study file shows by itself: percentages for shares, minutes for hours, cents for euros."""

from collections.abc import Iterator, Mapping
from statistics import geometric_mean

import numpy as np

from fixedlink.errors import EITHER_WAY, WORTH_LESS, WORTH_MORE, Doubt, Log
from fixedlink.formats.sources import reading_of
from fixedlink.keys.study import NetworkStudy, ProjectKeys, Study
from fixedlink.network.routes.choice_sets import rounds_needed
from fixedlink.supply.supply import Supply


def vehicle_hour(study: Study, users: str, vehicle: str) -> float:
    """Return what an hour costs in one vehicle of a class."""
    keys = study.vehicles[vehicle]
    return study.users[users].value_of_time * keys.load + keys.cost_per_hour


def vehicles_of(study: Study, users: str) -> list[str]:
    return list(dict.fromkeys(name for mode in study.users[users].modes.values() for name in mode.vehicles))


def smallest_vehicle(study: Study, users: str) -> str:
    return min(vehicles_of(study, users), key=lambda name: study.vehicles[name].load)


def usual_hour(study: Study) -> float:
    """Return what an hour costs in a car or a truck: the geometric mean over the classes."""
    return geometric_mean(vehicle_hour(study, name, smallest_vehicle(study, name)) for name in study.users)


def dearest_hours(study: Study) -> dict[str, float]:
    """Return the most that an hour costs in each vehicle that is used."""
    hours: dict[str, float] = {}
    for users in study.users:
        for name in vehicles_of(study, users):
            hours[name] = max(hours.get(name, 0.0), vehicle_hour(study, users, name))
    return hours


def with_joint(study: Study, project: str) -> tuple[str, ...]:
    """Return a project, and those of which it is a part."""
    return project, *(name for name, joint in study.projects.items() if project in joint.together)


def projects_of(study: Study, key: str) -> tuple[str, ...] | None:
    """Return the projects that a key of `Study.all_works` bears on, or `None` for all."""
    return None if key in ("base_year", "baseline") else with_joint(study, key.removeprefix("projects."))


def numeral(value: float) -> str:
    """Return a number to three digits, or whole with commas."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


IN_FULL = "Write it in full, such as 18e6 for 18 million"
_LEAST_HOURS = 200.0
_HOURS_A_KM = (1e3, 3e8)
_MAINTENANCE_SHARE = (5e-5, 5.0)
_MOST_RESIDUAL = 3.0
_INCOME_SHARE = (1e-9, 2.0)
_MOST_BIAS = 2.5
_MOST_MULTIPLIER = 3.0
_DISCOUNT_RATES = (0.002, 0.25)
_FASTEST_GROWTH = 0.15
_HOURS_IN_A_YEAR = (200, 8784)
_KM_IN_HOURS = (2.5e-4, 0.25)
_LONGEST_JOIN_HOURS = _LONGEST_CHANGE_HOURS = 4.0
_LONGEST_TRANSSHIPMENT_HOURS = 72.0
_FAR_FROM_USUAL = 20.0
_MOST_ELASTIC = -5.0
_MOST_ELASTIC_PERIODS = -15.0
_DEAREST_TONNE_HOURS = 300.0
_CHEAPEST_ACCIDENT_HOURS = 25.0
_LEAST_GRAMS, _MOST_ACCIDENTS = 2.0, 50.0


def warn_of_settings(study: Study, log: Log) -> None:
    if study.network is None:
        return
    choice, layers = study.choice, study.network.layers
    if choice.route != "equilibrium" and 0 < choice.route_rounds < rounds_needed(choice.route_spread):
        log.warn(
            f"choice.route_rounds is {choice.route_rounds}, too few to find all the routes that travellers "
            f"would use at a route_spread of {choice.route_spread:g}. Raise it to "
            f"{rounds_needed(choice.route_spread)}."
        )
    modes = [mode for users in study.users.values() for mode in users.modes.values()]
    used = {layer for mode in modes for name in mode.vehicles for layer in study.vehicles[name].layers}
    for layer in (layer for layer in layers if layer not in used):
        log.warn(f"No class has a vehicle that runs on the layer {layer}. Add it to a vehicle's layers.")
    for key, changes in study.all_changes.items():
        for add in changes.add:
            for name in (name for name, layer in layers.items() if layer.file == add.file):
                if reading_of(layers[name].file) == reading_of(add.file) and not layers[name].where:
                    log.warn(
                        f"{key} adds {add.file.name}, which is already in the base year as "
                        f"network.layers.{name}. If it is yet to be built, delete that layer."
                    )


def doubts_about_keys(study: Study) -> Iterator[Doubt]:
    yield from _rates(study)
    yield from _shocks(study)
    for name, project in study.projects.items():
        if (bias := project.optimism_bias) > _MOST_BIAS:
            yield Doubt(
                f"projects.{name}.optimism_bias is {bias:g}, which adds {bias:,.0%} to the cost of building. "
                f"For {bias:g}%, write {bias / 100:g}.",
                with_joint(study, name),
                cost=((1 + bias / 100) / (1 + bias), 1),
            )
    if isinstance(study, NetworkStudy):
        for check in (_hours, _running_costs, _travellers, _externalities):
            yield from check(study)


def _rates(study: Study) -> Iterator[Doubt]:
    if (appraisal := study.appraisal) is None:
        return
    if (funds := appraisal.cost_of_public_funds) > _MOST_MULTIPLIER:
        yield Doubt(
            f"appraisal.cost_of_public_funds is {funds:g}, which multiplies all costs by that. To add 30%, "
            "write 1.3.",
            cost=(1 / funds, 1),
        )
    rates = {"discount_rate": appraisal.discount_rate}
    rates |= {f"discount_bands[{n}].rate": band.rate for n, band in enumerate(appraisal.discount_bands, 1)}
    for key, rate in rates.items():
        if rate and not _DISCOUNT_RATES[0] <= rate <= _DISCOUNT_RATES[1]:
            yield Doubt(
                f"appraisal.{key} is {rate:g}, which is {100 * rate:g}% a year. For 3.5%, write 0.035.",
                npv=WORTH_MORE if rate > _DISCOUNT_RATES[1] else WORTH_LESS,
            )
    for key in ("demand_growth", "value_of_time_growth"):
        if abs(rate := getattr(appraisal, key)) > _FASTEST_GROWTH:
            yield Doubt(
                f"appraisal.{key} is {rate:g}, which is {100 * rate:g}% in every year. For {rate:g}% a year, "
                f"write {rate / 100:g}.",
                npv=WORTH_LESS if rate > 0 else WORTH_MORE,
            )


def _shocks(study: Study) -> Iterator[Doubt]:
    for key, changes in study.all_changes.items():
        if getattr(changes, "together", None):  # it holds its parts' shocks, which are told of there
            continue
        sizes = {"barrier_kept": (changes.barrier_kept, 0.0, "To keep half, write 0.5")}
        for kind in ("productivity", "endowments"):
            for number, shock in enumerate(getattr(changes, kind), 1):
                remedy = "For 5% more, write 1.05"
                sizes[f"{kind}[{number}].multiply"] = shock.multiply, 1 / _MOST_MULTIPLIER, remedy
        for number, change in enumerate(changes.skims, 1):
            if change.multiply is not None:
                sizes[f"skims[{number}].multiply"] = change.multiply, 0.0, "For 10% less, write 0.9"
        for name, (size, least, remedy) in sizes.items():
            if not least <= size <= _MOST_MULTIPLIER:
                yield Doubt(
                    f"{key}.{name} is {size:g}, which is {size:,.0%} of what there was. {remedy}.",
                    projects_of(study, key),
                    npv=EITHER_WAY,
                )


def _hours(study: NetworkStudy) -> Iterator[Doubt]:
    network = study.network
    hours = sum(period.hours_per_year for period in network.periods.values()) or network.hours_per_year
    if hours and not _HOURS_IN_A_YEAR[0] <= hours <= _HOURS_IN_A_YEAR[1]:
        key = "network.hours_per_year is"
        if network.periods:
            key = "The hours_per_year of network.periods come to"
        yield Doubt(
            f"{key} {hours:g}. Give the hours over which a year's traffic is spread, such as 4380 for 12 a "
            "day, and scale any matrix to a year.",
            npv=EITHER_WAY,
        )
    for name, period in network.periods.items():
        if period.preload_factor > 10:
            yield Doubt(
                f"network.periods.{name}.preload_factor is {period.preload_factor:g}, which multiplies local "
                "traffic by that. For 60% more, write 1.6.",
                npv=EITHER_WAY,
            )
    for name, layer in network.layers.items():
        if layer.joins and layer.joins.hours > _LONGEST_JOIN_HOURS:
            yield Doubt(minutes(f"network.layers.{name}.joins.hours", layer.joins.hours), npv=EITHER_WAY)
    if (speed := study.zones.connector_speed_kph) < 2.5:
        yield Doubt(
            f"zones.connector_speed_kph is {speed:g}, slower than walking. Give km an hour.", npv=EITHER_WAY
        )


def minutes(key: str, hours: float) -> str:
    return f"{key} is {hours:g}, and is read as hours. For {hours:g} minutes, write {hours / 60:.3g}."


def _running_costs(study: NetworkStudy) -> Iterator[Doubt]:
    local, hour = study.network.local_value_of_time, usual_hour(study)
    if local and not 1 / _FAR_FROM_USUAL <= local / hour <= _FAR_FROM_USUAL:
        yield Doubt(
            f"network.local_value_of_time is {local:g}, where a modelled vehicle's hour costs about "
            f"{numeral(hour)}. Give it for an hour, in whole units of the currency.",
            npv=EITHER_WAY,
        )
    for users, keys in study.users.items():
        for name in vehicles_of(study, users):
            cost = study.vehicles[name].cost_per_km
            hours = cost / vehicle_hour(study, users, name)
            too_cheap = 0 < hours < _KM_IN_HOURS[0] and name == smallest_vehicle(study, users)
            if too_cheap or hours > _KM_IN_HOURS[1]:
                vehicle = study.vehicles[name]
                more = f", its cost_per_hour {vehicle.cost_per_hour:g}" if vehicle.cost_per_hour else ""
                more += f", its load {vehicle.load:g}" if vehicle.load != 1 else ""
                yield Doubt(
                    f"vehicles.{name}.cost_per_km is {cost:g}{more} and users.{users}.value_of_time is "
                    f"{keys.value_of_time:g}, so that running {numeral(1 / hours)} km costs as much as an "
                    "hour, where about 100 is usual. Give money in whole units of the currency, not cents, "
                    "and the value of time for an hour.",
                    npv=EITHER_WAY,
                )
                break


def _travellers(study: NetworkStudy) -> Iterator[Doubt]:
    for users, keys in study.users.items():
        vehicle = study.vehicles[smallest_vehicle(study, users)]
        # People's own time outweighs their vehicle's, and they come few to a vehicle.
        people = vehicle.load < 4 and keys.value_of_time * vehicle.load > vehicle.cost_per_hour
        for name, mode in keys.modes.items():
            if mode.transfer_hours > (_LONGEST_CHANGE_HOURS if people else _LONGEST_TRANSSHIPMENT_HOURS):
                key = f"users.{users}.modes.{name}.transfer_hours"
                yield Doubt(minutes(key, mode.transfer_hours), npv=EITHER_WAY)
        if keys.demand and (elasticity := keys.demand.elasticity) < _MOST_ELASTIC:
            yield Doubt(
                f"users.{users}.demand.elasticity is {elasticity:g}. If a cost 1% higher loses 0.5% of the "
                "trips, write -0.5.",
                npv=EITHER_WAY,
            )
        if keys.period_elasticity < _MOST_ELASTIC_PERIODS:
            yield Doubt(
                f"users.{users}.period_elasticity is {keys.period_elasticity:g}. If a cost 1% higher in one "
                "period lowers its trips by 0.5% against another's, write -0.5.",
                npv=EITHER_WAY,
            )


def _externalities(study: NetworkStudy) -> Iterator[Doubt]:
    given, hour = study.externalities, usual_hour(study)

    def largest(rate: float | dict[str, float] | None) -> float:
        return max(rate.values(), default=0.0) if isinstance(rate, dict) else rate or 0.0

    texts = []
    if 0 < (grams := largest(given.co2_grams_per_km)) < _LEAST_GRAMS:
        texts.append(f"co2_grams_per_km is at most {grams:g}, where a car emits about 150. Give grams.")
    if (rate := largest(given.accidents_per_million_km)) > _MOST_ACCIDENTS:
        texts.append(f"accidents_per_million_km reaches {rate:g}. Give it for a million km, not a billion.")
    for key, wrong in (
        ("co2_price_per_tonne", largest(given.co2_price_per_tonne) > _DEAREST_TONNE_HOURS * hour),
        ("cost_per_accident", 0 < largest(given.cost_per_accident) < _CHEAPEST_ACCIDENT_HOURS * hour),
    ):
        if wrong:
            price = getattr(given, key)
            texts.append(
                f"{key} is {price:g}, as much as {numeral(price / hour)} hours of a vehicle's time. Give it "
                "in whole units of the currency."
            )
    for text in texts:
        yield Doubt(f"externalities.{text}", npv=EITHER_WAY)


def cost_of(project: ProjectKeys) -> tuple[str, float]:
    """Return the cost of building as it was written, and how a message begins that tells of it."""
    cost = project.cost + sum(project.cost_by_year.values())
    return f"{'cost_by_year comes to' if project.cost_by_year else 'cost is'} {cost:,.10g}", cost


def doubts_about_costs(study: Study, supplies: Mapping[str, Supply], income: float | None) -> Iterator[Doubt]:
    """`income` is the whole economy's in a year, if that is known."""
    for name, project in study.projects.items():
        (told, cost), projects = cost_of(project), with_joint(study, name)
        if not cost:
            continue
        if fault := _size(study, cost, supplies.get(name), income):
            text, too_low = fault
            if too_low:
                yield Doubt(f"projects.{name}.{told}, {text}. {IN_FULL}.", projects, npv=WORTH_LESS)
            else:
                remedy = "Give it in whole units of the currency, and check the study's other money"
                yield Doubt(f"projects.{name}.{told}, {text}. {remedy}.", projects, cost=(0, 1))
            continue
        upkeep, left = project.maintenance_per_year, project.residual_value
        if upkeep and not _MAINTENANCE_SHARE[0] <= upkeep / cost <= _MAINTENANCE_SHARE[1]:
            text = (
                f"projects.{name}.maintenance_per_year is {upkeep:,.10g}, but its {told}, of which about 1% "
                "is usual. Write both in full, not in millions or thousands."
            )
            # Upkeep of 3% a year comes to nearly the cost again.
            yield (
                Doubt(text, projects, cost=(1, 2)) if upkeep < cost else Doubt(text, projects, npv=WORTH_LESS)
            )
        if 0 < abs(other := project.other_per_year) < _MAINTENANCE_SHARE[0] * cost:
            yield Doubt(
                f"projects.{name}.other_per_year is {other:,.10g}, but its {told}. Write both in full, not "
                "in millions or thousands.",
                projects,
                npv=WORTH_LESS if other > 0 else WORTH_MORE,
            )
        if left > _MOST_RESIDUAL * cost:
            text = f"projects.{name}.residual_value is {left:,.10g}, but its {told}. Write both in full."
            yield Doubt(text, projects, npv=WORTH_LESS)


def _size(study: Study, cost: float, supply: Supply | None, income: float | None) -> tuple[str, bool] | None:
    """Return what is wrong with a cost, and whether it is too low."""
    if supply:
        hours, km = cost / usual_hour(study), _built_km(supply)
        if km and not _HOURS_A_KM[0] <= hours / km <= _HOURS_A_KM[1]:
            return (
                f"so that each of its {numeral(km)} km costs as much as {numeral(hours / km)} hours of a "
                "vehicle's time, where 100,000 to 5 million is usual",
                hours / km < _HOURS_A_KM[0],
            )
        if hours < _LEAST_HOURS:
            return f"as much as {numeral(hours)} hours of a vehicle's time", True
    if income and not _INCOME_SHARE[0] <= cost / income <= _INCOME_SHARE[1]:
        return f"where the economy's income, by its table and economy.unit, is {income:,.0f}", cost < income
    return None


def _built_km(supply: Supply) -> float:
    """Return the length of way that is built or much widened. A ferry or a service needs none."""
    old, new, layout = supply.baseline, supply.project, supply.layout
    wider = np.isfinite(new.capacity_pce_h) & (new.capacity_pce_h >= 1.5 * old.capacity_pce_h)
    built = new.open & (~old.open | wider) & ~new.carried & (layout.line >= 0)
    service = np.array([keys.headway_hours > 0 for keys in layout.lines.types.values()])
    built &= ~service[new.link_type]
    once = np.unique(layout.edge[built], return_index=True)[1]
    return float(layout.graph.length_km[built][once].sum())
