"""Pearson's correlation, where there is one."""

import numpy as np
from numpy.typing import NDArray


def correlation(modelled: NDArray[np.float64], observed: NDArray[np.float64]) -> float | None:
    """Two figures have none, nor have figures that differ only by rounding."""
    varies = observed.size > 2 and all(np.ptp(v) > 1e-9 * np.abs(v).max() for v in (modelled, observed))
    return float(np.corrcoef(observed, modelled)[0, 1]) if varies else None
