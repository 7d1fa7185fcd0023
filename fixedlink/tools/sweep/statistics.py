"""Draws from declared distributions, and what the results of those draws say."""

import numpy as np
from scipy import stats

from fixedlink.errors import InputError
from fixedlink.exchange import Array
from fixedlink.keys.sweep import Distribution

_HIGHEST_DEGREE = 8
_DRAWS_FOR_A_TERM = 3


def sobol_points(count: int, dimensions: int, seed: int) -> Array:
    """More points with the same seed begin with the same ones. Each is moved off 0, to its cell's middle."""
    return stats.qmc.Sobol(dimensions, scramble=True, bits=30, seed=seed).random(count) + 2.0**-31


def quantiles(key: str, given: Distribution, points: Array) -> Array:
    if given.uniform:
        shape = stats.uniform(given.uniform[0], np.ptp(given.uniform))
    elif given.triangular:
        low, likeliest, high = given.triangular
        shape = stats.triang((likeliest - low) / (high - low), low, high - low)
    elif given.lognormal:
        spread = 1 + (given.lognormal[1] / given.lognormal[0]) ** 2
        shape = stats.lognorm(np.sqrt(np.log(spread)), scale=given.lognormal[0] / np.sqrt(spread))
    else:
        shape = stats.norm(*given.normal or ())
    first, last = shape.cdf(given.within) if given.within else (0.0, 1.0)
    if last - first < 1e-6:
        raise InputError(f"sweep: {key}: within is {given.within}, where next to no draw falls. Widen it.")
    return np.clip(shape.ppf(first + (last - first) * points), *given.within or (-np.inf, np.inf))


def interval(values: Array) -> dict[str, float]:
    """Describe the draws that have a figure. NaN marks one that has none.

    `p05_lowest` and `p95_highest` hold for all the draws, whatever the missing ones would have given. They
    are NaN where so many are missing that there is no such bound.
    """
    known = values[~np.isnan(values)]
    names = ("mean", "p05", "median", "p95", "p05_lowest", "p95_highest")
    if not known.size:
        return dict.fromkeys(names, np.nan)
    ordered, places, missing = np.sort(known), np.arange(known.size), values.size - known.size
    lowest = np.interp(0.05 * (values.size - 1) - missing, places, ordered, left=np.nan)
    highest = np.interp(0.95 * (values.size - 1), places, ordered, right=np.nan)
    figures = known.mean(), *np.quantile(known, [0.05, 0.5, 0.95]), lowest, highest
    return dict(zip(names, map(float, figures), strict=True))


def chance(values: Array, above: float) -> dict[str, float]:
    """Return the share of the known values that are above, and its bounds over all the draws."""
    count, known = np.sum(values > above), np.sum(~np.isnan(values))
    if not known:
        return dict.fromkeys(("chance", "chance_lowest", "chance_highest"), np.nan)
    return {
        "chance": float(count / known),
        "chance_lowest": float(count / values.size),
        "chance_highest": float((count + values.size - known) / values.size),
    }


def variance_shares(draws: Array, values: Array) -> Array | None:
    """Return each parameter's first-order Sobol index, and last the share that they leave unexplained.

    `draws` is [draw, parameter]. With independent parameters, the best fit y ≈ Σ f_i(x_i) has
    f_i = E[y | x_i] + constant, so that index i is var f_i / var y. Each f_i is a polynomial, whose degree
    rises while the Bayesian information criterion falls. The rest is interaction, and what no polynomial
    follows. There is no answer if the draws are too few, or the values do not vary.
    """
    count, size = draws.shape
    if count < _DRAWS_FOR_A_TERM * (size + 2) or np.ptp(values) <= 1e-9 * np.abs(values).max():
        return None
    values = (values - values.mean()) / values.std()
    bases = [_polynomials(column) for column in draws.T]

    def fit(degrees: tuple[int, ...]) -> tuple[float, Array]:
        terms = [basis[:, :degree] for basis, degree in zip(bases, degrees, strict=True)]
        weights = np.linalg.lstsq(np.hstack(terms), values)[0]
        weights_by_key = np.split(weights, np.cumsum(degrees)[:-1])
        parts = np.array([term @ weight for term, weight in zip(terms, weights_by_key, strict=True)])
        squares = max(float(np.sum((values - parts.sum(axis=0)) ** 2)), 1e-12)
        variances = np.append(parts.var(axis=1, ddof=1), squares / (count - 1 - weights.size))
        return count * np.log(squares) + weights.size * np.log(count), variances

    degrees = tuple(min(1, basis.shape[1]) for basis in bases)
    while True:
        richer = [
            (*degrees[:at], degree, *degrees[at + 1 :])
            for at, basis in enumerate(bases)
            for degree in range(degrees[at] + 1, basis.shape[1] + 1)
        ]
        allowed = [trial for trial in richer if _DRAWS_FOR_A_TERM * sum(trial) <= count]
        best = min([degrees, *allowed], key=lambda trial: fit(trial)[0])
        if best == degrees:
            variances = fit(degrees)[1]
            return variances / variances.sum()
        degrees = best


def _polynomials(values: Array) -> Array:
    """Return polynomials of degree 1 and up, orthonormal on these values and with a mean of zero."""
    highest = min(_HIGHEST_DEGREE, np.unique(values).size - 1)
    scaled = 2 * (values - values.min()) / (np.ptp(values) or 1) - 1
    return np.linalg.qr(np.polynomial.legendre.legvander(scaled, highest))[0][:, 1:]
