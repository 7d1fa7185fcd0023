"""The second stage of a run: turn the inputs into the model's arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fixedlink.coupling.comparison import network_plans
from fixedlink.coupling.memory import remembered
from fixedlink.coupling.model import Scheme, StudyArrays
from fixedlink.coupling.paths import Timeline
from fixedlink.coupling.plan import Plan
from fixedlink.coupling.solvers import Solver
from fixedlink.economy.shocks import Shocks
from fixedlink.errors import Faults, InputError, Log
from fixedlink.keys.study import NetworkStudy
from fixedlink.models.base import Model, by_project
from fixedlink.models.conventional import NoEconomy
from fixedlink.models.inputs import Inputs
from fixedlink.models.kinds import kind_of
from fixedlink.network.delay import FUNCTIONS, DelayInputs, unfit_parameters
from fixedlink.network.demand import Zones
from fixedlink.network.users import Choice, Periods
from fixedlink.results.validation import ObservedFlows, observed_flows
from fixedlink.study.cache import network_keys
from fixedlink.study.limits import refuse_beyond_memory
from fixedlink.study.plausibility.keys import warn_of_settings
from fixedlink.study.travellers import travellers, with_goods
from fixedlink.supply.observed import targets_of
from fixedlink.supply.osm_findings import bans_on
from fixedlink.supply.reading import Geography
from fixedlink.supply.states import completed_states
from fixedlink.supply.supply import Supply, prepare_supply

_HOURS_IN_A_YEAR = 8760.0


@dataclass(frozen=True)
class Prepared:
    """The model, and the labels and geometry that its results will need."""

    inputs: Inputs
    plans: Sequence[Plan]
    """Empty if the economy is appraised alone."""
    economy: Model
    supplies: dict[str, Supply]
    """By project, and empty without a network."""
    observed_flows: dict[str, ObservedFlows]

    def timelines(self) -> dict[str, Timeline | None]:
        """Return each project's, or raise every fault of `[dynamics]` that shows without solving."""
        study = self.inputs.study
        return by_project(
            study, lambda name, _: self.economy.timeline_of(study, name, self.supplies.get(name))
        )


def prepare(inputs: Inputs, log: Log, kind: type[Model] | None = None) -> Prepared:
    """`kind` replaces the study's own kind of economy, in a model that is only to be checked."""
    study, faults = inputs.study, Faults()
    economy: Model = NoEconomy(inputs, log)  # if its own has a fault, the network's are still looked for
    with faults.gather():
        economy = (kind or kind_of(study))(inputs, log)
    pairs = {name: int(np.count_nonzero(matrix.values)) for name, matrix in inputs.matrices.items()}
    if kind is None:
        refuse_beyond_memory(study, inputs.geography, pairs, economy.sectors)
        warn_of_settings(study, log)
    shocks: dict[str | None, Shocks | None] = {None: economy.baseline_shocks}
    with faults.gather():
        shocks.update(by_project(study, economy.shocks_of).items())
    plans: Sequence[Plan] = []
    with faults.gather():
        economy.build(log)
        if not study.network and isinstance(economy, kind or kind_of(study)):
            plans = economy.plans_without_network(shocks, log)
    if not isinstance(study, NetworkStudy):
        faults.raise_any()
        return Prepared(inputs, plans, economy, {}, {})
    classes = []
    with faults.gather():
        supplies = remembered(prepare_supply, network_keys(study), _with_demand(inputs), log=log)
        zones = next(iter(supplies.values())).zones
        for name in study.users:
            with faults.gather():
                classes.append(travellers(study, inputs.matrices, name, zones, log))
    faults.raise_any()
    _check_delays(supplies)
    classes = [replace(sent, bans=bans_on(study, supplies, sent.users.name)) for sent in classes]
    if kind is None:
        classes = [with_goods(study, sent, economy.values_of_goods, log) for sent in classes]
    periods, counts = (
        _periods(study, supplies, log),
        inputs.tables[study.observed.counts] if study.observed.counts else None,
    )
    schemes = {
        name: Scheme(*states, targets_of(study, counts, supplies[name], periods.hours_per_year))
        for name, states in completed_states(study, supplies, log)
    }
    model = StudyArrays(
        zones=Zones(
            zones["region"].to_numpy(np.int64),
            zones["share"].to_numpy(float),
            zones["inner_km"].to_numpy(float),
            study.zones.connector_speed_kph,
            economy.places,
        ),
        zone_names=tuple(zones["zone"]),
        classes=tuple(classes),
        periods=periods,
        choice=Choice(**study.choice.model_dump()),
        schemes=schemes,
        cost_shaping_classes=economy.cost_shaping_classes,
        shocks=shocks,
        solver=(economy.wardrop_solver if study.choice.route == "equilibrium" else Solver)(
            study.method, study.solver.max_steps
        ),
    )
    return Prepared(
        inputs,
        network_plans(model),
        economy,
        supplies,
        observed_flows(study, inputs.tables, inputs.geography.region_ids, zones, log),
    )


def _with_demand(inputs: Inputs) -> Geography:
    """Return the geography, with what tells its empty zones from the others."""
    ids = {
        matrix.ids[zone]
        for matrix in inputs.matrices.values()
        for zone in np.flatnonzero(matrix.values.any(axis=0) | matrix.values.any(axis=1)).tolist()
    }
    by_weight = any(not (users.demand and users.demand.matrix) for users in inputs.study.users.values())
    return replace(inputs.geography, in_matrices=tuple(sorted(ids)), weights_make_trips=by_weight)


def _check_delays(supplies: dict[str, Supply]) -> None:
    for supply in supplies.values():
        for links in (supply.base, supply.baseline, supply.project):
            given = DelayInputs(links.free_hours, links.capacity_pce_h, links.alpha, links.beta)
            for bad, key, values, remedy in unfit_parameters(links.delay_function, given):
                if bad.any():
                    line = supply.links.iloc[np.argmax(bad)]
                    function = list(FUNCTIONS.values())[links.delay_function[bad][0]]
                    share = supply.layout.stretch_share[bad][0] if function.per_stretch else 1
                    raise InputError(
                        f"network.link_types.{line['type']}: {key} is {values[bad][0] / share:g} on "
                        f"{line['layer']} link {line['link_id']}. {remedy}"
                    )


def _periods(study: NetworkStudy, supplies: dict[str, Supply], log: Log) -> Periods:
    network = study.network
    if network.periods:
        return Periods(
            *np.array(
                [[period.hours_per_year, period.preload_factor] for period in network.periods.values()]
            ).T
        )
    if network.hours_per_year is None and any(
        np.isfinite(s.project.capacity_pce_h).any() for s in supplies.values()
    ):
        log.warn(
            "network.hours_per_year is not given, so traffic is spread evenly over day and night, "
            "which understates congestion. Give it, or network.periods."
        )
    return Periods(np.array([network.hours_per_year or _HOURS_IN_A_YEAR]), np.ones(1))
