"""What each key of the study file is called in words, and the unit of each that holds a number."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, get_args, get_origin

from pydantic import BaseModel

from fixedlink.keys.base import Section
from fixedlink.keys.economy import EconomyKeys, Physical
from fixedlink.keys.overrides import is_place, key_parts
from fixedlink.keys.study import Study

_SHARE, _FACTOR, _ELASTICITY, _PLAIN = "share of 1", "factor", "elasticity", "no unit"
_RATE, _COUNT, _YEAR, _YEARLY = "share of 1 a year", "count", "calendar year", "¤ a year"
_LOAD, _HOURLY = "a person or tonne", "passenger-car equivalents an hour"
_DECAY = "power, or per ¤ if exponential"

# A key has the entry that matches most of its last fields, leaving out the user's own names. ¤ is the
# currency. A field that may mean several things, such as `rate`, is listed only with its table.
MEANINGS = {
    # Zones
    "zones count": ("number of zones", "zones"),
    "per_region": ("zones in each region", "zones"),
    "connectors": ("connectors of each zone", _COUNT),
    "connector_speed_kph": ("speed on connectors", "km/h"),
    "zones reach_km": ("reach of connectors", "km"),
    "finer": ("fineness of zones in focus", _FACTOR),
    "lon": ("longitude", "degrees"),
    "lat": ("latitude", "degrees"),
    "regions file": ("regions", ""),
    "zones file": ("zones", ""),
    "stations file": ("external stations", ""),
    "layers file": ("network", ""),
    "add file": ("lines added", ""),
    "skims file": ("costs between regions", ""),
    # The network
    "hours_per_year": ("hours of traffic", "hours a year"),
    "periods share": ("share of the year's traffic", _SHARE),
    "preload_factor": ("level of local traffic", _FACTOR),
    "local_value_of_time": ("value of local traffic's time", "¤ an hour, for a passenger-car equivalent"),
    "local_radius_km": ("radius of local density", "km"),
    "snap_m": ("widest gap that is closed", "metres"),
    "joins hours": ("time to board or land", "hours"),
    "joins within_km": ("reach of a join", "km"),
    "add within_m": ("reach of a new line's ends", "metres"),
    "units length": ("unit of length", "km"),
    "units time": ("unit of time", "hours"),
    "units speed": ("unit of speed", "km/h"),
    "units toll": ("unit of toll", "¤"),
    "gmns period": ("period of the network's files", "place in their list"),
    "link_types": ("link types", ""),
    "speed_kph": ("speed", "km/h"),
    "speed_factor": ("factor on speed", _FACTOR),
    "capacity": ("capacity", f"{_HOURLY}, each way"),
    "capacity_per_lane": ("capacity of a lane", _HOURLY),
    "lanes": ("lanes", "lanes each way"),
    "preload_share": ("local traffic's share of capacity", _SHARE),
    "local_aadt": ("local traffic", "vehicles a day, each way"),
    "local_density_power": ("rise of local traffic with density", "power"),
    "alpha": ("scale of delay, alpha", _PLAIN),
    "beta": ("shape of delay, beta", _PLAIN),
    "period_hours": ("length of a queue's period", "hours"),
    "headway_hours": ("headway", "hours"),
    "delay_hours": ("fixed delay", "hours"),
    "cost_factor": ("factor on running costs", _FACTOR),
    "toll": ("toll", "¤ a vehicle"),
    "toll_per_km": ("toll per km", "¤ a vehicle-km"),
    "fare": ("fare", "¤ a vehicle"),
    "fare_per_km": ("fare per km", "¤ a vehicle-km"),
    "avoidable_share": ("avoidable share of the fare", _SHARE),
    # Vehicles, users and their choices
    "load": ("load", "people or tonnes a vehicle"),
    "pce": ("road space", "passenger-car equivalents"),
    "cost_per_km": ("running cost per km", "¤ a vehicle-km"),
    "cost_per_hour": ("running cost per hour", "¤ a vehicle-hour"),
    "max_speed_kph": ("top speed", "km/h"),
    "value_of_time": ("value of time", f"¤ an hour, for {_LOAD}"),
    "value_of_time_spread": ("spread of values of time", "standard deviation of the logarithm"),
    "value_of_time_segments": ("segments by value of time", _COUNT),
    "value_of_goods": ("value of goods", "¤ a tonne or trip"),
    "users level": ("level of demand", _FACTOR),
    "modes weight": ("weight of a mode", "weight"),
    "transfer_hours": ("time to change vehicle", "hours"),
    "transfer_cost": ("cost of changing vehicle", f"¤ {_LOAD}"),
    "matrix": ("trip matrix", ""),
    "periods scale": ("scale of demand", "factor, to trips a year"),
    "outward": ("share of trips that run outward", _SHARE),
    "homeward": ("share of trips that run home", _SHARE),
    "period_elasticity": ("response of the period of travel", _ELASTICITY),
    "demand growth": ("growth of trips", _FACTOR),
    "demand scale": ("scale of demand", "factor, to trips a year"),
    "demand elasticity": ("elasticity of demand", _ELASTICITY),
    "destinations": ("choice of destination", ""),
    "trips_per_head_per_year": ("trip rate", "trips a head a year"),
    "productions": ("trips produced", "trips for a unit of the column"),
    "attractions": ("trips attracted", "trips for a unit of the column"),
    "external through": ("share of through traffic", _SHARE),
    "trip_end_factors": ("factors on trip ends", _FACTOR),
    "decay value": ("distance decay", _DECAY),
    "decay power": ("power of distance decay", "power"),
    "decay form": ("form of distance decay", ""),
    "mean_km": ("mean trip length", "km"),
    "choice route": ("model of route choice", ""),
    "choice mode": ("model of mode choice", ""),
    "route_spread": ("sharpness of route choice", _PLAIN),
    "mode_spread": ("sharpness of mode choice", _PLAIN),
    "route_rounds": ("depth of the search for routes", "rounds"),
    # The economy
    "io_table": ("input-output table", ""),
    "activity": ("regional activity", ""),
    "economy unit": ("unit of the economy's tables", "¤"),
    "per_unit": ("traffic from trade", "tonnes or trips for a unit of the tables"),
    "trade_cost": ("form of trade costs", ""),
    "mean_haul_km": ("mean length of haul", "km"),
    "tonne_km": ("freight moved", "tonne-km a year"),
    "economy elasticities": ("elasticities of the economy", ""),
    "elasticities origins": ("substitution between regions", _ELASTICITY),
    "elasticities imports": ("substitution with imports", _ELASTICITY),
    "elasticities exports": ("response of exports", _ELASTICITY),
    "elasticities factors": ("substitution between factors", _ELASTICITY),
    "elasticities household": ("households' substitution between goods", _ELASTICITY),
    "barrier factor": ("border barrier", _FACTOR),
    "barrier share": ("share of trade that crosses the border", _SHARE),
    "margin": ("trade margin", ""),
    "margin rate": ("rate of the trade margin", "power, or by the unit of the costs between regions"),
    "gateways decay": ("distance decay to gateways", _DECAY),
    "gateways file": ("gateways", ""),
    "household_types share": ("share of households", _SHARE),
    "household_types factors": ("share of a factor owned", _SHARE),
    "tastes": ("taste", "weight"),
    "subsistence": ("subsistence consumption", _SHARE),
    "migration": ("response of migration", _ELASTICITY),
    "monopolistic": ("substitution between varieties", _ELASTICITY),
    "commuting table": ("workers by home and workplace", ""),
    "commuting workers": ("resident workers and jobs", ""),
    "commuting elasticity": ("response of the workplace to pay", _ELASTICITY),
    "border_factor": ("odds of commuting across a border", _FACTOR),
    "road_share": ("share of commuters on the network", _SHARE),
    "commuting days_per_year": ("working days", "days a year"),
    "daily_limit": ("dearest journey that is made daily", "share of mean pay"),
    "tax_wedge": ("tax on better pay", _SHARE),
    "agglomeration elasticity": ("response of productivity to access", _ELASTICITY),
    "agglomeration decay": ("decay of access with cost", "power"),
    "housing share": ("housing's share of spending", _SHARE),
    "housing elasticity": ("response of the supply of housing", _ELASTICITY),
    "owned_locally": ("share of housing owned locally", _SHARE),
    "unemployment": ("unemployment", _SHARE),
    "vintages": ("vintages", _COUNT),
    "entry_margin": ("excess cost of new capacity", _SHARE),
    "productivity_spread": ("productivity of the newest plants over the oldest", _FACTOR),
    "spare_capacity": ("spare capacity", _SHARE),
    "trade_rows": ("longest table of trade", "rows"),
    "carriers labour": ("labour's share of carriers' costs", _SHARE),
    "carriers inputs": ("a good's share of carriers' costs", _SHARE),
    "carriers place": ("a region's share of carriage", _SHARE),
    "incomes wages": ("share of wages", _SHARE),
    "incomes capital": ("share of capital income", _SHARE),
    "incomes tolls": ("share of tolls", _SHARE),
    "incomes transfers": ("net transfer", _YEARLY),
    "saving_rate": ("saving rate", _SHARE),
    "time horizon": ("horizon", "periods"),
    "exit_rate": ("rate of exit", "share of 1 a period"),
    "price_weight": ("weight of today's price in expectations", _SHARE),
    "dynamics horizon": ("horizon of the paths", "years"),
    "adjustment_cost": ("cost of installing capital", _PLAIN),
    "capacity_fixed_until": ("last year of fixed capacity", _YEAR),
    "depreciation": ("depreciation", _RATE),
    "time_preference": ("time preference", _RATE),
    "technical_progress": ("technical progress", _RATE),
    "portfolio": ("share of capital owned locally", _SHARE),
    # Projects
    "cost": ("cost of building", "¤"),
    "cost_by_year": ("cost of building", "¤"),
    "construction_years": ("years of building", "calendar years"),
    "maintenance_per_year": ("maintenance", _YEARLY),
    "other_per_year": ("other running costs", _YEARLY),
    "residual_value": ("residual value", "¤"),
    "optimism_bias": ("allowance for optimism bias", _SHARE),
    "barrier_kept": ("share of the border barrier that is kept", _SHARE),
    "productivity multiply": ("change in productivity", _FACTOR),
    "endowments multiply": ("change in endowments", _FACTOR),
    "taxes rate": ("tax rate", _SHARE),
    "transfers amount": ("transfer", _YEARLY),
    "funding amount": ("funding raised from households", _YEARLY),
    "skims multiply": ("factor on costs between regions", _FACTOR),
    "skims add": ("change in costs between regions", "unit of the costs between regions"),
    "skims set": ("cost between regions", "unit of the costs between regions"),
    "plant_capacity set": ("capacity of a plant", "units of output a year"),
    # The appraisal
    "discount_rate": ("discount rate", _RATE),
    "discount_bands rate": ("later discount rate", _RATE),
    "after_years": ("start of a later discount rate", "years"),
    "discount_year": ("year to which money is discounted", _YEAR),
    "operating_years": ("years of operation", "years"),
    "modelled_years": ("modelled years", "calendar years"),
    "inflation": ("inflation", _RATE),
    "cost_of_public_funds": ("cost of public funds", _FACTOR),
    "demand_growth": ("growth of demand", _RATE),
    "value_of_time_growth": ("growth of the value of time", _RATE),
    "ramp_up": ("ramp-up of benefits", _SHARE),
    "co2_grams_per_km": ("emission of carbon dioxide", "grams a vehicle-km"),
    "co2_price_per_tonne": ("price of carbon dioxide", "¤ a tonne"),
    "accidents_per_million_km": ("accident rate", "accidents a million vehicle-km"),
    "cost_per_accident": ("cost of an accident", "¤"),
    "demand_growth_until": ("last year in which demand grows", _YEAR),
    "demand_cap": ("cap on demand", "factor on the base year's"),
    "value_of_time_by_year": ("value of time", f"¤ an hour, for {_LOAD}"),
    "co2_price_by_year": ("price of carbon dioxide", "¤ a tonne"),
    "severities per_million_km": ("accident rate", "accidents a million vehicle-km"),
    "severities cost": ("cost of an accident", "¤"),
    "litres_per_100km": ("fuel used", "litres in 100 km"),
    "fuel price": ("price of fuel", "¤ a litre"),
    "fuel tax": ("tax on fuel", "¤ a litre"),
    "co2_kg_per_litre": ("carbon dioxide from fuel", "kg a litre"),
    "toll_owner": ("owner of the toll", ""),
    "projects days": ("duration", "days"),
    "finance discount_rate": ("financial discount rate", _RATE),
    "indexation": ("indexation of tolls", _RATE),
    "debt amount": ("debt", "¤"),
    "debt rate": ("interest on the debt", _RATE),
    "debt years": ("term of the debt", "years"),
    # Observations, and fitting to them
    "observed counts": ("traffic counts", ""),
    "observed flows": ("observed flows", ""),
    "outcomes counts": ("counts after opening", ""),
    "outcomes growth": ("growth of traffic up to the later counts", _FACTOR),
    "days_per_year": ("counted days that make a year", "days"),
    "reach_m": ("reach of a count", "metres"),
    "mode_shares": ("observed mode shares", "weight"),
    "journey_time_error": ("error of journey times", _SHARE),
    "trip_lengths error": ("error of trip lengths", _SHARE),
    "trip_lengths shares": ("shares of trips by length", "weight"),
    "hold_out": ("share of counts held out", _SHARE),
    "area_km": ("side of an area held out", "km"),
    "calibration rounds": ("rounds of fitting", "rounds"),
    "calibration local_traffic": ("fit of local traffic", ""),
    "parameters error": ("error of the prior", "standard deviation of the logarithm"),
    "parameters low": ("lower bound", "unit of the fitted value"),
    "parameters high": ("upper bound", "unit of the fitted value"),
    "trip_ends error": ("error of trip ends", "standard deviation of the logarithm"),
    "trip_ends most": ("largest change in trip ends", _FACTOR),
    # The solver
    "solver pairs": ("size of the sample of journeys", "pairs of zones"),
    "max_steps": ("limit on the solver's steps", _COUNT),
    "threads": ("threads", _COUNT),
    "memory_gib": ("limit on memory", "GiB"),
    "seed": ("random seed", _PLAIN),
}
_UNITS_BY_ENDING = {
    r"(?<!per)_km": "km",
    r"_kph": "km/h",
    r"(?<!per)_hours": "hours",
    r"(?<!per)(?<!by)_year": _YEAR,
    r"(?<!per)_years": "years",
    r"_days": "days",
    r"_share": _SHARE,
    r"_elasticity": _ELASTICITY,
}
_IDS = (
    *("where", "planned", "zones external", "build", "regions", "missing", "concordance", "vintage"),
    *("region", "sector", "household", "origin", "destination"),
    *(f"{shock} factor" for shock in ("productivity", "endowments", "taxes", "transfers", "funding")),
)
_NO_NAME = {"baseline": "baseline", "base_year": "base year"}


def read_key(parts: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the parts of a key that are fields of the study file, and those that are the user's names."""
    fields, names, kinds = list[str](), list[str](), list[Any]([Study])
    for place, part in enumerate(parts):
        if dict[str, Any] in kinds:  # a table of dotted keys, such as a scenario
            inner = read_key([own for rest in parts[place:] for own in key_parts(rest) or [rest]])
            return fields + inner[0], names + inner[1]
        models = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        inside = [kind.model_fields[part].annotation for kind in models if part in kind.model_fields]
        if inside:
            fields.append(part)
        else:
            inside = [get_args(kind)[-1] for kind in kinds if get_origin(kind) in (dict, list)]
            (names if inside or is_place(part) else fields).append(part)
        kinds = [own for kind in inside for own in alternatives(kind)]
    return fields, names


def alternatives(kind: Any) -> Iterator[Any]:
    """Yield the types that an annotation allows, without its unions and constraints."""
    if kind is Section:
        yield from (EconomyKeys, Physical)
    elif get_origin(kind) in (None, dict, list):
        yield kind
    else:
        for inner in get_args(kind):
            yield from alternatives(inner)


def _meaning(fields: Sequence[str]) -> tuple[str, str]:
    for first in range(len(fields)):
        if meaning := MEANINGS.get(" ".join(fields[first:])):
            return meaning
    last = fields[-1] if fields else ""
    unit = next((unit for end, unit in _UNITS_BY_ENDING.items() if re.search(f"{end}$", f"_{last}")), "")
    return last.replace("_", " "), unit


def is_id(parts: Sequence[str]) -> bool:
    """Tell whether a number at this key names something, and so has no unit."""
    fields = read_key(parts)[0]
    return not _meaning(fields)[1] and f" {' '.join(fields)}".endswith(tuple(f" {end}" for end in _IDS))


def has_dimension(unit: str) -> bool:
    """Tell whether a unit reads well after a figure, as "km" does and "factor" does not."""
    return bool(unit) and not unit.startswith(
        (_FACTOR, _ELASTICITY, _PLAIN, _COUNT, "weight", "power", "standard", "unit", "calendar")
    )


def is_toll(parts: Sequence[str]) -> bool:
    return not {"toll", "toll_per_km"}.isdisjoint(read_key(parts)[0])


def unit_of(parts: Sequence[str], currency: str) -> str:
    """Return the unit of a key that holds numbers, or nothing if none is known."""
    return _meaning(read_key(parts)[0])[1].replace("¤", currency or "money")


def words_for(parts: Sequence[str], titles: Mapping[str, str] | None = None) -> str:
    """Return such as "toll (bridge, car)". `titles` are those of the projects, by name."""
    fields, names = read_key(parts)
    if titles and "projects" in fields:
        names = [titles.get(name, name) for name in names]
    # The first entry of a list is usually its only one.
    whose = [_NO_NAME[field] for field in fields[:-1] if field in _NO_NAME]
    whose += [f"no. {name[1:-1]}" if is_place(name) else name for name in names if name not in ("*", "[1]")]
    whose = whose or ["all"] * ("*" in names)
    return _meaning(fields)[0] + (f" ({', '.join(whose)})" if whose else "")
