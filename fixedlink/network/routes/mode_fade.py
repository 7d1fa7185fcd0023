"""How a mode fades in as its main leg grows (equation `mode-fade`)."""

import numpy as np

from fixedlink.exchange import Array
from fixedlink.network.routes.legs import Legs

_ACCESS_PENALTIES = (2.0, 8.0)
NO_MODE, HALF_MODE, WHOLE_MODE = 0.25, 0.5, 0.75  # shares of a route's length on its main leg


def token_penalty(main_share: Array) -> Array:
    """Return what a short main leg adds to a route, in units of `R` (equation `mode-fade`)."""
    rise = np.clip((main_share - NO_MODE) / (WHOLE_MODE - NO_MODE), 0, 1)
    with np.errstate(divide="ignore"):
        return np.asarray((rise**2 * (3 - 2 * rise)) ** -0.25 - 1)


def access_guides(legs: Legs, cost: Array) -> list[Array]:
    """Return the arcs' costs with the other legs made dearer, for trees that seek a longer main leg."""
    penalties = _ACCESS_PENALTIES if len(legs.mode.vehicles) > 1 else ()
    return [cost * np.where(legs.on_main_leg | legs.transfer, 1.0, penalty) for penalty in penalties]
