"""Merge neighbouring places into a given number of clusters, and measure a trip within each."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from fixedlink.exchange import Array, IntArray
from fixedlink.gis.earth import scatter, to_space
from fixedlink.gis.zones import LEAST_INNER_KM, LONE_INNER_KM, totals, weighted_means

Detour = Callable[[IntArray, IntArray], Array]
"""For pairs of places, the metres by which the road exceeds the straight line. Infinity keeps them apart."""

_NEIGHBOURS = 8
_SPACING_NEIGHBOURS = 4
_GROUPS_APART_M = 1e8  # farther than any two places on the Earth


def first_of_each(label: IntArray, rank: Array) -> IntArray:
    """Return the member of each label with the least rank."""
    order = np.lexsort((rank, label))
    return order[np.flatnonzero(np.diff(label[order], prepend=-1))]


def by_spot(points: Array, weight: Array, group: IntArray, count: int) -> IntArray:
    """Give one label to the places of a group at one spot, but keep the heaviest apart to leave `count`."""
    label = np.unique(np.column_stack([points, group]), axis=0, return_inverse=True)[1].ravel()
    others = np.setdiff1d(np.arange(len(label)), first_of_each(label, -weight))
    apart = others[np.argsort(-weight[others], kind="stable")][: max(count - label.max() - 1, 0)]
    label[apart] = label.max() + 1 + np.arange(len(apart))
    return label


def merge(
    points: Array, weight: Array, group: IntArray, label: IntArray, count: int, detour: Detour
) -> IntArray:
    """Merge the clusters `label`, within groups, until `count` are left or no two may merge.

    A cluster's error is its weight times its root-mean-square radius: with the radius squared, as in Ward's
    method, a far hamlet would take a cluster from a city. Each round merges the neighbours that are each
    other's best partners and add least to the error. Weights are positive, and none are equal.
    """
    xyz = to_space(points)
    xyz += 0.1 * scatter(xyz)[:, None]  # on a regular grid, rounding would choose the neighbours
    squares = totals(label, weight * ((xyz - weighted_means(xyz, weight, label)[label]) ** 2).sum(axis=1))
    while (excess := len(squares) - count) > 0:
        total, centre = totals(label, weight), weighted_means(xyz, weight, label)
        hub = first_of_each(label, np.linalg.norm(xyz - centre[label], axis=1) - 1e-6 * weight / total[label])
        one, other = _neighbours(centre, group[hub])
        apart_m = np.linalg.norm(centre[one] - centre[other], axis=1)
        least = _added_error(total, squares, one, other, apart_m)[0]
        # Detours are dear to find and only add to the error, so most pairs need none.
        for bound in (*1.01 * np.sort(least)[min(len(one) // 4, 8 * excess) :][:1], np.inf):
            asked, way_m = least <= bound, np.full(len(one), np.inf)
            way_m[asked] = apart_m[asked] + detour(hub[one[asked]], hub[other[asked]])
            cost, merged = _added_error(total, squares, one, other, way_m)
            if len(chosen := _best_pairs(one, other, np.where(cost <= bound, cost, np.inf), excess)):
                break
        if not len(chosen):
            break
        into = np.arange(len(squares))
        into[other[chosen]], squares[one[chosen]] = one[chosen], merged[chosen]
        kept, number = np.unique(into, return_inverse=True)
        label, squares = number[label], squares[kept]
    return label


def nearest_in_group(points: Array, group: IntArray, others: Array, their_group: IntArray) -> IntArray:
    """Return the nearest of `others` that is in each point's group."""
    xyz = to_space(others)
    tree = KDTree(_grouped(xyz + 0.1 * scatter(xyz)[:, None], their_group))
    return np.asarray(tree.query(_grouped(to_space(points), group))[1])


def _grouped(xyz: Array, group: IntArray) -> Array:
    return np.column_stack([xyz, group * _GROUPS_APART_M])


def _neighbours(xyz: Array, group: IntArray) -> tuple[IntArray, IntArray]:
    spots, count = _grouped(xyz, group), len(xyz)
    near = KDTree(spots).query(spots, _NEIGHBOURS + 1, distance_upper_bound=_GROUPS_APART_M / 2)[1]
    own = np.broadcast_to(np.arange(count)[:, None], near.shape)
    pairs = np.minimum(own, near) * count + np.maximum(own, near)
    return np.divmod(np.unique(pairs[(near < count) & (near != own)]), count)


def _added_error(
    total: Array, squares: Array, one: IntArray, other: IntArray, apart_m: Array
) -> tuple[Array, Array]:
    """Return what merging each pair adds to the error, and its weighted sum of squared distances."""
    both, error = total[one] + total[other], np.sqrt(total * squares)
    merged = squares[one] + squares[other] + total[one] * total[other] / both * apart_m**2
    return np.sqrt(both * merged) - error[one] - error[other], merged


def _best_pairs(one: IntArray, other: IntArray, cost: Array, most: int) -> IntArray:
    """Only the cheaper half of the clusters take part, so that the order is nearly that of one by one."""
    order = np.argsort(cost, kind="stable")[: np.isfinite(cost).sum()]
    best = np.sort(np.unique(np.column_stack([one[order], other[order]]), return_index=True)[1] // 2)
    best = best[: max(2, min(len(best) // 2, 2 * most))]
    return np.asarray(order[best[1:][np.diff(best) == 0]][:most])


def spread_km(points: Array, weight: Array, label: IntArray, area_km2: Array, inhabited: Array) -> Array:
    """Return the length of a trip within each cluster: the mean distance from its centroid to its people.

    Those of a place fill a disc, whose area is the square of the spacing of the `inhabited` points there,
    and at most its `area_km2` if that is not 0. Evenly spread places give two thirds of the cluster's radius.
    """
    xyz = to_space(points) / 1000
    spots = to_space(np.unique(inhabited, axis=0)) / 1000
    radius_km = np.where(area_km2 > 0, np.sqrt(area_km2 / np.pi), np.inf)
    if neighbours := min(_SPACING_NEIGHBOURS, len(spots) - 1):
        spacing_km = KDTree(spots).query(xyz, neighbours + 1)[0][:, 1:].mean(axis=1)
        radius_km = np.minimum(radius_km, spacing_km / np.sqrt(np.pi))
    own_km = np.where(np.isfinite(radius_km), 2 / 3 * radius_km, LONE_INNER_KM)
    km = np.hypot(np.linalg.norm(xyz - weighted_means(xyz, weight, label)[label], axis=1), own_km)
    return np.maximum(np.bincount(label, weight * km) / np.bincount(label, weight), LEAST_INNER_KM)
