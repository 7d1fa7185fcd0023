"""Systems of roads that charge for entering, and the ramps that are the only way on and off them.

Wherever a system meets anything else, its lines leave the node for a twin of it. A ramp of no length joins
the two, so traffic that only crosses at the node passes no ramp.
"""

from dataclasses import dataclass

import numpy as np

from fixedlink.errors import Faults, InputError
from fixedlink.exchange import BoolArray, IntArray
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.lines import NetworkLines, layer_numbers
from fixedlink.supply.source import select_strictly


def entry_systems(study: NetworkStudy, lines: NetworkLines) -> IntArray:
    """Return each line's place among `network.entries`, or -1."""
    system, faults, names = np.full(len(lines), -1), Faults(), list(study.network.entries)
    for number, (name, entry) in enumerate(study.network.entries.items()):
        key, in_layer = f"network.entries.{name}.where", lines.in_layers(layer_numbers(study, [entry.layer]))
        with faults.gather():
            chosen = np.zeros(len(lines), bool)
            for where in entry.selectors:
                chosen[in_layer] |= select_strictly(lines.tables(in_layer), where, key)
            if (twice := np.flatnonzero(chosen & (system >= 0))).size:
                raise InputError(
                    f"{key}: {lines.name(twice[0])} is in network.entries.{names[system[twice[0]]]} too. "
                    "Keep each line in one of them."
                )
            system[chosen] = number
    faults.raise_any()
    return system


@dataclass(frozen=True)
class Ramps:
    """Ramp n leads from node `outer[n]` to its twin, which is the nth node after all the others."""

    outer: IntArray
    system: IntArray
    at_end: IntArray
    """With axes (edge, end): the ramp at whose twin the edge ends, or -1."""


def find_ramps(nodes: IntArray, system: IntArray, zone_count: int, barred: IntArray) -> Ramps:
    """`nodes` has axes (edge, end), and `system` is by edge. Routes may not pass through `barred` nodes."""
    node, system = nodes.ravel(), np.repeat(system, 2)
    ends = np.flatnonzero(system >= 0)
    ends = ends[_meets_another(node, system)[ends] | (node[ends] < zone_count)]
    # A shared twin would be a way through a node that has none, so there each line has a twin of its own.
    alone = np.where((node[ends] < zone_count) | np.isin(node[ends], barred), ends, -1)
    twins, ramp = np.unique(np.column_stack([node[ends], system[ends], alone]), axis=0, return_inverse=True)
    at_end = np.full(len(node), -1)
    at_end[ends] = ramp.ravel()
    return Ramps(twins[:, 0], twins[:, 1], at_end.reshape(-1, 2))


def _meets_another(node: IntArray, system: IntArray) -> BoolArray:
    some_system = np.zeros(node.max() + 1, np.int64)
    some_system[node] = system
    return np.asarray(np.bincount(node, system != some_system[node])[node] > 0)
