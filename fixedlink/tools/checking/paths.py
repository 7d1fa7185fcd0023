"""Find demand that has no path in the base year, the baseline or a project, by searches at free flow."""

from dataclasses import replace

import numpy as np

from fixedlink.coupling.base_year import pairs_with_demand, require_paths, stand_in_routes, stand_ins
from fixedlink.coupling.comparison import NetworkPlan
from fixedlink.coupling.model import Travellers
from fixedlink.coupling.plan import described
from fixedlink.errors import Faults, InputError, Log, Spots
from fixedlink.exchange import Array
from fixedlink.network.links import Links
from fixedlink.network.routes.choice_sets import ClassRoutes, Pairs, branch, first_routes
from fixedlink.study.prepare import Prepared


def check_paths(prepared: Prepared, faults: Faults, log: Log) -> None:
    for plan in prepared.plans:
        if not isinstance(plan, NetworkPlan):
            continue
        classes = plan.model.classes
        try:
            stand_in_routes(plan.model, plan.model.schemes[plan.projects[0]], log)
        except InputError:  # found again below, where the zones are marked too
            classes += tuple(stand_ins(plan.model))
        for own in classes:
            log.progress(f"Looking for paths: {own.users.name}")
            for when, routes, cost in _states(plan, own):
                with faults.gather():
                    require_paths(replace(plan.model, classes=(own,)), [routes], [cost], when)
                if np.isinf(cost).any() and prepared.inputs.geography.crs:
                    _mark(prepared, routes.pairs, cost, f"{own.users.name} has no path in {when}", log)


def _states(plan: NetworkPlan, own: Travellers) -> list[tuple[str, ClassRoutes, Array]]:
    """Return each state's least costs. A pair with no path is blamed only on the state that loses it."""
    schemes = plan.model.schemes
    scheme = schemes[plan.projects[0]]
    base = first_routes(
        scheme.graph, scheme.base, own.users, pairs_with_demand(plan.model, own), nested=False
    )
    baseline, cost = _next(base, scheme.base, scheme.baseline)
    return [
        ("the base year", base, base.reference_cost),
        (described(None), baseline, cost),
        *(
            (described(name), *_next(baseline, scheme.baseline, schemes[name].project))
            for name in plan.projects
        ),
    ]


def _next(routes: ClassRoutes, before: Links, after: Links) -> tuple[ClassRoutes, Array]:
    was = routes.least_cost(before)
    sound = np.isfinite(was) & (was > 0)
    if np.isinf(routes.least_cost(after)[sound]).any():  # otherwise the known routes show a path
        routes = branch(routes, before, after)
    return routes, np.where(sound, routes.least_cost(after), 1.0)


def _mark(prepared: Prepared, pairs: Pairs, cost: Array, fault: str, log: Log) -> None:
    """Of each pair with no path, mark the zone that has lost the larger share of its pairs."""
    zones = next(iter(prepared.supplies.values())).zones
    ends, cut = np.array([pairs.origin, pairs.destination]), np.isinf(cost)
    lost, had = (np.bincount(own.ravel(), minlength=len(zones)) for own in (ends[:, cut], ends))
    share = lost[ends[:, cut]] / had[ends[:, cut]]
    blamed = zones.iloc[np.unique(ends[:, cut][share == share.max(axis=0)])]
    texts = [f"zone {zone}: {fault}" for zone in blamed["zone"]]
    log.spots.append(Spots("zone with no path", False, blamed[["lon", "lat"]].to_numpy().tolist(), texts))
