"""The second stage of a run: turn the inputs into the model's arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from fixedlink.coupling.base_year import BaseNetwork, TrafficModel
from fixedlink.coupling.do_minimum import DoSomething, TransportModel, state_name
from fixedlink.coupling.memory import remembered
from fixedlink.coupling.network_model import NetworkModel, ProjectLinks
from fixedlink.coupling.od_pairs import Travellers
from fixedlink.coupling.paths import Timeline
from fixedlink.coupling.solvers import Solver
from fixedlink.errors import Faults, InputError, Log
from fixedlink.keys.study import Changes, NetworkStudy, Study
from fixedlink.models.base import Model, by_project
from fixedlink.models.inputs import Inputs, users_of
from fixedlink.models.kinds import kind_of
from fixedlink.network.delay import FUNCTIONS, DelayInputs, unfit_parameters
from fixedlink.network.demand import Zones
from fixedlink.network.links import Links
from fixedlink.network.sampling import Sampling
from fixedlink.network.users import Choice
from fixedlink.study.cache import network_keys
from fixedlink.study.limits import refuse_beyond_memory
from fixedlink.study.travellers import travellers, with_goods
from fixedlink.supply.observed.flows import ObservedFlows, observed_flows
from fixedlink.supply.observed.observations import Observations, observations_of
from fixedlink.supply.observed.outcomes import OutcomeCounts, outcome_counts
from fixedlink.supply.osm_findings import bans_on
from fixedlink.supply.reading import Geography
from fixedlink.supply.selection import named_links
from fixedlink.supply.states import do_minimum_links, do_something_links
from fixedlink.supply.supply import BaseSupply, Supply, base_supply, project_supply


@dataclass(frozen=True)
class Prepared:
    """The base year and the do-minimum as arrays, with the labels that results need. It knows no project."""

    model: Model
    transport: TransportModel | None
    """`None` for an economy that has nothing to couple."""
    supply: BaseSupply | None = None
    observed_flows: dict[str, ObservedFlows] = field(default_factory=dict)
    observations: Observations = field(default_factory=Observations)


@dataclass(frozen=True)
class PreparedProject:
    do_something: DoSomething
    transport: TransportModel | None
    """The study's, unless the project closes a service with fares, which changes what those fares buy."""
    fare_key: bytes = b""
    """Projects that have the same share a do-minimum. It is empty for the study's transport."""
    supply: Supply | None = None
    outcomes: OutcomeCounts | None = None


def prepare(inputs: Inputs, log: Log, kind: type[Model] | None = None) -> Prepared:
    """`kind` replaces the study's kind of economy, in a model that is only to be checked."""
    study, faults, model, supply, classes = inputs.study, Faults(), None, None, []
    with faults.gather():
        model = (kind or kind_of(study))(inputs, log)
    if kind is None:
        refuse_beyond_memory(
            study, inputs.geography, _pairs_in_matrices(inputs), model.sectors if model else 0
        )
    if model:
        with faults.gather():
            model.build(log)
    if isinstance(study, NetworkStudy):
        with faults.gather():
            supply = remembered(base_supply, network_keys(study), _base_geography(inputs, model), log=log)
            if model:
                with faults.gather():
                    model.read_zones(supply, log)
            for name in study.users:
                with faults.gather():
                    classes.append(travellers(study, inputs, supply, name, log))
    if faults:  # the projects' are told with them
        for name, project in study.projects.items():
            if model:
                with faults.gather():
                    model.shocks_of(name, project)
            if supply and isinstance(study, NetworkStudy):
                with faults.gather():
                    project_supply(study, inputs.geography, supply, name, project, log)
    faults.raise_any()
    assert model
    if not (supply and isinstance(study, NetworkStudy)):
        return Prepared(model, model.transport_without_network())
    _check_links(study, supply, [supply.base, supply.baseline], log)
    classes = [
        replace(sent, advice=f"{bans_on(study, supply, sent.users.name)} {sent.advice}".strip())
        for sent in classes
    ]
    if kind is None:
        classes = [with_goods(study, sent, model.values_of_goods, log) for sent in classes]
    traffic = _traffic_model(study, model, supply.zones, classes)
    _check_periods(traffic, supply, {"the base year": supply.base, state_name(None): supply.baseline})
    observations = observations_of(study, inputs.tables, supply, traffic.periods.hours_per_year, log)
    transport = NetworkModel(traffic, BaseNetwork(supply.graph, *do_minimum_links(study, supply, log)))
    flows = observed_flows(study, inputs.tables, inputs.geography.region_ids, supply.zones, log)
    return Prepared(model, transport, supply, flows, observations)


def prepare_projects(prepared: Prepared, inputs: Inputs, log: Log) -> dict[str, PreparedProject]:
    """Prepare the projects of `inputs`, a study with this do-minimum, or raise all their faults."""
    study, model = inputs.study, prepared.model.with_inputs(inputs)

    def prepare_project(name: str, keys: Changes) -> PreparedProject:
        faults = Faults()
        with faults.gather():
            shocks = model.shocks_of(name, keys)
        with faults.gather():
            if isinstance(study, NetworkStudy):
                project = _on_network(prepared, study, inputs, name, log)
            else:
                project = PreparedProject(
                    DoSomething(name, model.supply_of(name, keys, log)), prepared.transport
                )
        faults.raise_any()
        return replace(project, do_something=replace(project.do_something, shocks=shocks))

    return by_project(study, prepare_project)


def timelines(
    model: Model, study: Study, projects: Mapping[str, PreparedProject]
) -> dict[str, Timeline | None]:
    """Return each project's, or raise every fault of `[dynamics]` that shows without solving."""
    return by_project(study, lambda name, _: model.timeline_of(study, name, projects[name].supply))


def _on_network(
    prepared: Prepared, study: NetworkStudy, inputs: Inputs, name: str, log: Log
) -> PreparedProject:
    base, transport = prepared.supply, prepared.transport
    assert base and isinstance(transport, NetworkModel)
    supply = project_supply(study, inputs.geography, base, name, study.projects[name], log)
    _check_links(study, supply, [supply.project], log)
    named_links(study, supply, name)  # so that a slip is not found only after solving
    fares, fare_key = base.with_fares_of(supply), b""
    if fares.fare_key != base.fare_key:
        base_year, do_minimum = do_minimum_links(study, fares, Log())  # the notes are the study's
        network = replace(transport.network, base_year=base_year, do_minimum=do_minimum)
        transport, fare_key = replace(transport, network=network), fares.fare_key
    do_minimum = (
        do_minimum_links(study, supply, Log())[1] if supply.extension else transport.network.do_minimum
    )
    _check_periods(transport.traffic, supply, {state_name(name): supply.project})
    links = ProjectLinks(do_minimum, do_something_links(study, supply, name, log), supply.extension)
    outcomes, earlier = None, prepared.observations.sheet
    if keys := study.projects[name].outcomes:
        outcomes = outcome_counts(study, name, inputs.tables[keys.counts], supply, earlier, log)
    return PreparedProject(DoSomething(name, links), transport, fare_key, supply, outcomes)


def _traffic_model(
    study: NetworkStudy, model: Model, zones: pd.DataFrame, classes: list[Travellers]
) -> TrafficModel:
    solver = model.wardrop_solver if study.choice.route == "equilibrium" else Solver
    return TrafficModel(
        zones=Zones(
            zones["region"].to_numpy(np.int64),
            zones["share"].to_numpy(float),
            zones["inner_km"].to_numpy(float),
            study.zones.connector_speed_kph,
            model.places,
            tuple(zones["zone"]),
        ),
        classes=tuple(classes),
        periods=study.network.modelled_periods,
        choice=Choice(**study.choice.model_dump()),
        cost_shaping_classes=model.cost_shaping_classes,
        solver=solver(study.method, study.solver.max_steps),
        sampling=Sampling(study.solver.pairs, study.solver.seed, len(classes)),
    )


def _base_geography(inputs: Inputs, model: Model | None) -> Geography:
    """Return the geography without projects' lines, and with what tells empty zones from the others."""
    ids = {
        matrix.ids[zone]
        for matrix in inputs.matrices.values()
        for zone in np.flatnonzero(matrix.values.any(axis=0) | matrix.values.any(axis=1)).tolist()
    }
    demands = [users.demand for users in inputs.study.users.values()]
    by_weight = any(demand is None or demand.uses_weight for demand in demands)
    columns = [column for demand in demands if demand for column in demand.columns]
    columns += model.zone_columns if model else ()
    committed = [(add.layer, add.file) for add in inputs.study.baseline.add]
    added = {key: lines for key, lines in inputs.geography.added.items() if key in committed}
    return replace(
        inputs.geography,
        added=added,
        in_matrices=tuple(sorted(ids)),
        weights_make_trips=by_weight,
        trip_columns=tuple(dict.fromkeys(columns)),
        allows_islands=all(demand and demand.destinations != "fixed" for demand in demands),
    )


def _pairs_in_matrices(inputs: Inputs) -> dict[str, int]:
    """A class has at least as many as the fullest of its matrices."""
    pairs: dict[str, int] = {}
    for key, matrix in inputs.matrices.items():
        name = users_of(key)
        pairs[name] = max(pairs.get(name, 0), int(np.count_nonzero(matrix.values)))
    return pairs


def _check_periods(traffic: TrafficModel, supply: BaseSupply, states: dict[str, Links]) -> None:
    for when, links in states.items():
        faults = Faults()
        for sent in traffic.classes:
            with faults.gather():
                sent.require_period_paths(traffic.zones, supply.graph, links, when)
        faults.raise_any()


def _check_links(study: NetworkStudy, supply: BaseSupply, states: list[Links], log: Log) -> None:
    for links in (*states, *(state.in_period(period) for state in states for period in state.by_period)):
        given = DelayInputs(links.free_hours, links.capacity_pce_h, links.alpha, links.beta)
        for bad, key, values, remedy in unfit_parameters(links.delay_function, given):
            if bad.any():
                line = supply.links.iloc[np.argmax(bad)]
                function = list(FUNCTIONS.values())[links.delay_function[bad][0]]
                share = supply.layout.stretch_share[bad][0] if function.per_stretch else 1
                raise InputError(
                    f"network.link_types.{supply.types_of(links)[bad][0]}: {key} is "
                    f"{values[bad][0] / share:g} on {line['layer']} link {line['link_id']}. {remedy}"
                )
    network = study.network
    if not (network.periods or network.hours_per_year) and np.isfinite(states[-1].capacity_pce_h).any():
        log.warn(
            "network.hours_per_year is not given, so traffic is spread evenly over day and night, "
            "which understates congestion. Give it, or network.periods."
        )
