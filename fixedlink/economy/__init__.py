"""The spatial computable general equilibrium (SCGE): `estimate_trade`, `calibrate`, then `solve`.

docs/model/economy.md has its equations, and `armington.py` the central ones.
"""

from fixedlink.economy.calibration.stages import calibrate, estimate_trade
from fixedlink.economy.calibration.trade import TradeEstimate
from fixedlink.economy.ces import Nest
from fixedlink.economy.data import Benchmark, EconomyData, Labels, NationalAccounts, Substitution, Traffic
from fixedlink.economy.static.equilibrium import Equilibrium, equivalent_variation
from fixedlink.economy.static.system import StaticEconomy as StaticEconomy
from fixedlink.economy.static.system import solve
from fixedlink.exchange import Skims

__all__ = [
    "Benchmark",
    "EconomyData",
    "Equilibrium",
    "Labels",
    "NationalAccounts",
    "Nest",
    "Skims",
    "Substitution",
    "TradeEstimate",
    "Traffic",
    "calibrate",
    "equivalent_variation",
    "estimate_trade",
    "solve",
]
