"""Reduce route flows to the distinct choices among them, for `equalise`.

Many pairs face the very same choice: their routes part and meet again on the same arcs. Such pairs are
merged, and only the arcs on which their routes differ are spelt out. They then share out their flows alike.
"""

from typing import NamedTuple

import numpy as np

from fixedlink.exchange import Array, IntArray
from fixedlink.network.routes.store import spell_out
from fixedlink.numerics.kernels import kernel

MOST_ROUTES = 62
"""In one choice, whose routes are the bits of one integer."""


class Merged(NamedTuple):
    """The routes in play: those with flow, and each pair's cheapest."""

    rows: IntArray
    options: IntArray
    """For each of `rows`, the option of a choice that it is."""
    first_option: IntArray
    """By choice."""
    example: IntArray
    """For each option, one of its rows."""
    flow: Array
    """By option."""


class Stretches(NamedTuple):
    """For each choice, the runs of congested links that some of its options use and others do not."""

    first_run: IntArray
    users: IntArray
    """By run: a bit for each option that uses it."""
    per_hour: Array
    """By run, as is the next: the cost of an hour's delay, and the PCE of a unit of flow."""
    pce: Array
    first_link: IntArray
    link: IntArray
    fixed_cost: Array
    """By option: what its own arcs cost at free flow."""


def arc_marks(count: int) -> IntArray:
    """Return a 48-bit number for each arc. Two choices are the same if their options' sums differ alike."""
    mark = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # the mixer of SplitMix64
        mark = (mark ^ (mark >> np.uint64(shift))) * np.uint64(factor)
    return ((mark ^ (mark >> np.uint64(31))) >> np.uint64(16)).astype(np.int64)


@kernel
def merge(first: IntArray, flow: Array, cost: Array, mark: IntArray) -> Merged:
    rows, options = np.empty(flow.size, np.int32), np.empty(flow.size, np.int32)
    example, total = np.empty(flow.size, np.int32), np.empty(flow.size)
    first_option = np.zeros(flow.size // 2 + 2, np.int64)
    slots = 2
    while slots < 2 * min(first.size, flow.size // 2 + 1):
        slots *= 2
    table, keys = np.full(slots, -1, np.int32), np.empty(first_option.size, np.int64)
    used = choices = 0
    for pair in range(first.size - 1):
        if first[pair + 1] - first[pair] < 2:
            continue
        best = first[pair]
        for row in range(first[pair] + 1, first[pair + 1]):
            best = row if cost[row] < cost[best] else best
        rows[used], count = best, 1
        for row in range(first[pair], first[pair + 1]):
            if row != best and flow[row] > 0:
                rows[used + count], count = row, count + 1
        if count < 2:
            continue
        in_play = rows[used : used + count]
        if count > MOST_ROUTES:  # the dearest routes go first, and the rest wait for a later round
            in_play[1:] = in_play[1:][np.argsort(-cost[in_play[1:]])]
            in_play, count = in_play[:MOST_ROUTES], MOST_ROUTES
        for place in range(1, count):
            while place and mark[in_play[place]] < mark[in_play[place - 1]]:
                in_play[place], in_play[place - 1] = in_play[place - 1], in_play[place]
                place -= 1
        key = 0
        for place in range(1, count):
            key = (key ^ (key >> 29) ^ (mark[in_play[place]] - mark[in_play[0]])) * 0x2545F4914F6CDD1D
        slot = (key >> 24) & (slots - 1)
        while table[slot] >= 0 and (
            keys[table[slot]] != key or first_option[table[slot] + 1] - first_option[table[slot]] != count
        ):
            slot = (slot + 1) & (slots - 1)
        if table[slot] < 0:
            table[slot], keys[choices], top = choices, key, first_option[choices]
            for place in range(count):
                example[top + place], total[top + place] = in_play[place], 0.0
            choices += 1
            first_option[choices] = top + count
        top = first_option[table[slot]]
        for place in range(count):
            options[used + place] = top + place
            total[top + place] += flow[in_play[place]]
        used += count
    size = first_option[choices]
    return Merged(rows[:used], options[:used], first_option[: choices + 1], example[:size], total[:size])


@kernel
def share_out(merged: Merged, option_flow: Array, flow: Array) -> None:
    """Give every pair the shares that its choice now has, in `flow`."""
    share, count = np.empty(option_flow.size), np.empty(option_flow.size, np.int32)
    for choice in range(merged.first_option.size - 1):
        low, high = merged.first_option[choice], merged.first_option[choice + 1]
        total = 0.0
        for option in range(low, high):
            total += option_flow[option]
        for option in range(low, high):
            share[option], count[option] = option_flow[option] / total, high - low
    start = 0
    while start < merged.rows.size:
        stop, trips = start + count[merged.options[start]], 0.0
        for place in range(start, stop):
            trips += flow[merged.rows[place]]
        for place in range(start, stop):
            flow[merged.rows[place]] = trips * share[merged.options[place]]
        start = stop


@kernel
def stretches(
    first_option: IntArray,
    route: IntArray,
    halves: IntArray,
    cost: Array,
    link: IntArray,
    per_hour: Array,
    pce: Array,
) -> Stretches:
    """`route` is each option's item. The last four are by arc, and `link` is −1 where there is no delay."""
    choices, base = first_option.size - 1, first_option[0]
    fixed, first_run = np.zeros(first_option[-1] - base), np.zeros(choices + 1, np.int64)
    users, pending = np.zeros(cost.size, np.int64), np.empty(cost.size + 1, np.int32)
    arcs, ends = np.empty(2 * cost.size, np.int32), np.zeros(MOST_ROUTES + 1, np.int64)
    # Each link written down keeps its arc and its users for now, and runs are found afterwards.
    kept, kept_users, size = np.empty(64 * choices, np.int32), np.empty(64 * choices, np.int64), 0
    first_kept = np.zeros(choices + 1, np.int64)
    for choice in range(choices):
        top, count = first_option[choice], first_option[choice + 1] - first_option[choice]
        arcs = spell_out(route[top : top + count], halves, cost.size, arcs, ends, pending)
        while size + ends[count] > kept.size:
            kept, kept_users = np.concatenate((kept, kept)), np.concatenate((kept_users, kept_users))
        for option in range(count):
            for at in range(np.uint64(ends[option]), np.uint64(ends[option + 1])):
                users[np.uint32(arcs[at])] |= 1 << option
        for option in range(count):
            unshared_cost = 0.0
            for at in range(np.uint64(ends[option]), np.uint64(ends[option + 1])):
                arc = np.uint32(arcs[at])
                if users[arc] != (1 << count) - 1:
                    unshared_cost += cost[arc]
                    if link[arc] >= 0 and users[arc] >> option == 1:
                        kept[np.uint64(size)], kept_users[np.uint64(size)] = arc, users[arc]
                        size += 1
            fixed[top - base + option] = unshared_cost
        for at in range(np.uint64(ends[count])):
            users[np.uint32(arcs[at])] = 0
        first_kept[choice + 1] = size
    first_link, runs, lead = np.empty(size + 1, np.int64), 0, np.empty(size, np.int32)
    for choice in range(choices):
        for at in range(first_kept[choice], first_kept[choice + 1]):
            arc = np.uint32(kept[at])
            if (
                at == first_kept[choice]
                or kept_users[at] != kept_users[runs - 1]
                or per_hour[arc] != per_hour[lead[runs - 1]]
                or pce[arc] != pce[lead[runs - 1]]
            ):
                first_link[runs], kept_users[runs], lead[runs] = at, kept_users[at], arc
                runs += 1
            kept[at] = link[arc]
        first_run[choice + 1] = runs
    first_link[runs], lead = size, lead[:runs]
    return Stretches(
        first_run,
        kept_users[:runs].copy(),
        per_hour[lead],
        pce[lead],
        first_link[: runs + 1].copy(),
        kept[:size].copy(),
        fixed,
    )
