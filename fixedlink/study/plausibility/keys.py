"""Slips that the study file shows by itself: percentages for shares, minutes for hours, cents for euros."""

from collections.abc import Iterator

from fixedlink.errors import EITHER_WAY, WORTH_LESS, WORTH_MORE, Doubt
from fixedlink.keys.study import NetworkStudy, Study
from fixedlink.study.plausibility.yardsticks import (
    concerned,
    smallest_vehicle,
    usual_hour,
    vehicle_hour,
    vehicles_of,
    with_joint,
    written,
)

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
_DEAREST_TONNE_HOURS = 300.0
_CHEAPEST_ACCIDENT_HOURS = 25.0
_LEAST_GRAMS, _MOST_ACCIDENTS = 2.0, 50.0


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
                    concerned(study, key),
                    npv=EITHER_WAY,
                )


def _hours(study: NetworkStudy) -> Iterator[Doubt]:
    network = study.network
    hours = sum(period.hours_per_year for period in network.periods.values()) or network.hours_per_year
    if hours and not _HOURS_IN_A_YEAR[0] <= hours <= _HOURS_IN_A_YEAR[1]:
        key = (
            "The hours_per_year of network.periods come to"
            if network.periods
            else "network.hours_per_year is"
        )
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
            f"{written(hour)}. Give it for an hour, in whole units of the currency.",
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
                    f"{keys.value_of_time:g}, so that running {written(1 / hours)} km costs as much as an "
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
                f"{key} is {price:g}, as much as {written(price / hour)} hours of a vehicle's time. Give it "
                "in whole units of the currency."
            )
    for text in texts:
        yield Doubt(f"externalities.{text}", npv=EITHER_WAY)
