"""A congested network with nested-logit choice of mode and route. `assign` uses it alone, on arrays."""

from fixedlink.network.assignment import Assignment, Roads, Trips, assign
from fixedlink.network.delay import DELAYS

__all__ = ["DELAYS", "Assignment", "Roads", "Trips", "assign"]
