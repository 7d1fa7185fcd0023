"""Check the keys of a business case against the rest of the study: fuel, finance, scope and closures."""

from collections.abc import Iterator

from fixedlink.errors import suggestion
from fixedlink.formats.osm_rules import FERRY, ROAD_CLASSES
from fixedlink.keys.study import ProjectKeys, Study


def business_case_faults(study: Study) -> Iterator[str]:
    yield from _fuel_and_accidents(study)
    scoped = bool(study.appraisal and study.appraisal.regions)
    if scoped and study.dynamics:
        yield "appraisal.regions is not supported with [dynamics]. Delete one, and see regions.csv."
    for name, project in study.projects.items():
        key = f"projects.{name}"
        yield from _finance(study, project, key)
        yield from _closure(study, project, key)
        if scoped and project.funding:
            yield f"appraisal.regions is not supported with {key}.funding. Delete one of them."


def _fuel_and_accidents(study: Study) -> Iterator[str]:
    if study.network is None:
        yield from ["fuel needs a [network], and this study has none. Delete it."] * bool(study.fuel)
        return
    by_km = study.externalities.co2_grams_per_km
    for name, keys in study.fuel.items():
        if name not in study.vehicles:
            yield f"fuel: there is no vehicle {name!r}. {suggestion(name, study.vehicles)}"
            continue
        if keys.co2_kg_per_litre is not None and isinstance(by_km, dict) and name in by_km:
            yield f"fuel.{name}.co2_kg_per_litre is given beside co2_grams_per_km.{name}. Delete one."
        litres, paid = keys.litres_per_100km, study.vehicles[name].cost_per_km
        least = (min(litres.values()) if isinstance(litres, dict) else litres) / 100
        if (fuel_cost := least * (keys.price or keys.tax)) > paid * (1 + 1e-9):
            yield (
                f"fuel.{name} comes to at least {fuel_cost:.3g} a km, but vehicles.{name}.cost_per_km, which "
                f"includes fuel and its tax, is {paid:g}. Raise it, or check the units."
            )
    known = [*study.network.link_types, *ROAD_CLASSES, FERRY, "connector"]
    for name, severity in study.externalities.severities.items():
        for link_type in severity.per_million_km if isinstance(severity.per_million_km, dict) else ():
            if link_type not in known:
                yield (
                    f"externalities.severities.{name}.per_million_km: {link_type!r} is not known. "
                    + suggestion(link_type, known)
                )


def _finance(study: Study, project: ProjectKeys, key: str) -> Iterator[str]:
    if project.finance is None:
        return
    if not (study.network and study.appraisal):
        yield f"{key}.finance needs a [network] and an [appraisal]. Add them, or delete it."
    elif (debt := project.finance.debt) and debt.years > study.appraisal.operating_years:
        yield (
            f"{key}.finance.debt.years is {debt.years}, beyond appraisal.operating_years, "
            f"{study.appraisal.operating_years}. Shorten it."
        )


def _closure(study: Study, project: ProjectKeys, key: str) -> Iterator[str]:
    if project.days is None:
        if project.responds and not project.together:
            yield f"{key}.responds is for a project that lasts some days. Give it days, or delete responds."
        return
    others = {"[dynamics]": study.dynamics, "[skims]": not study.network, "finance": project.finance}
    for other in filter(others.get, others):
        yield f"{key}.days is not supported with {other}. Delete one of them."
    if "trade" not in project.responds and (project.has_shocks or project.plant_capacity):
        yield f'{key} changes the economy, which its days hold fixed. Give it responds = ["trade"].'
