"""The density of weighted points, smoothed by a Gaussian kernel and averaged along lines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fixedlink.exchange import Array, IntArray
from fixedlink.gis.earth import to_space
from fixedlink.gis.lines import Lines, Sites, spread
from fixedlink.numerics.kernels import inlined, kernel

_STEP_M = 500.0  # between the spots that stand for a line. It is fixed, to keep the mean smooth in the radius
_REACH = 6.0  # in radii: all but 3 parts in a million of a point's weight lie within it
_KEPT_RADII = 8


@dataclass(frozen=True)
class LineDensity:
    lines: Lines
    points: Array
    weight: Array

    def per_km2(self, radius_km: float) -> Array:
        """Return each line's mean density. The radius is the kernel's standard deviation."""
        known = self._by_radius
        density = known.pop(radius_km, None)
        if density is None:
            density = _mean_kernel_sums(*self._spots, *self._sorted_points, 1000.0 * radius_km)
            density /= 2 * np.pi * radius_km**2
        known[radius_km] = density
        if len(known) > _KEPT_RADII:
            del known[next(iter(known))]
        return density

    @cached_property
    def _by_radius(self) -> dict[float, Array]:
        """The least recently used comes first."""
        return {}

    @cached_property
    def _spots(self) -> tuple[Array, IntArray]:
        """The middles of equal parts of each line, and where each line's begin among them."""
        length_m = self.lines.length_m
        parts = np.maximum(np.ceil(length_m / _STEP_M), 1).astype(np.int64)
        line, place = spread(parts)
        sites = Sites(line, (place + 0.5) / parts[line] * length_m[line])
        return to_space(self.lines.locate(sites)), np.r_[0, np.cumsum(parts)]

    @cached_property
    def _sorted_points(self) -> tuple[Array, Array, int]:
        """The points and their weights in order along the axis on which they spread most, and that axis."""
        xyz = to_space(self.points)
        axis = int(xyz.std(axis=0).argmax())
        order = np.lexsort((self.weight, *xyz.T, xyz[:, axis]))
        return xyz[order], self.weight[order], axis


@kernel
def _mean_kernel_sums(
    spots: Array, first: IntArray, xyz: Array, weight: Array, axis: int, radius_m: float
) -> Array:
    """The kernel is `exp(−u)`, `u = distance² / 2 radius²`, less its tangent at the reach, where it ends.

    So neither the sum nor its slope jumps as a point comes within reach.
    """
    sums, along = np.zeros(len(first) - 1), xyz[:, axis].copy()
    last, scale = _REACH**2 / 2, 0.5 / radius_m**2
    at_last = np.exp(-last)
    for line in range(len(sums)):
        start, end = first[line], first[line + 1]
        middle = (start + end) // 2
        reach_m = _REACH * radius_m + (middle - start) * _STEP_M
        low = np.searchsorted(along, spots[middle, axis] - reach_m)
        for point in range(low, np.searchsorted(along, spots[middle, axis] + reach_m)):
            if _squared_m(spots, middle, xyz, point) < reach_m**2:
                for spot in range(start, end):
                    u = scale * _squared_m(spots, spot, xyz, point)
                    if u < last:
                        sums[line] += weight[point] * (np.exp(-u) - at_last * (1 + last - u))
        sums[line] /= end - start
    return sums


@inlined
def _squared_m(a: Array, i: int, b: Array, j: int) -> float:
    return float((a[i, 0] - b[j, 0]) ** 2 + (a[i, 1] - b[j, 1]) ** 2 + (a[i, 2] - b[j, 2]) ** 2)
