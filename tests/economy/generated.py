"""Random balanced economies with made-up skims, for tests and benchmarks."""

from dataclasses import dataclass, replace

import numpy as np

from fixedlink.economy import Benchmark, EconomyData, TradeEstimate, calibrate, estimate_trade
from fixedlink.economy.ces import Nest
from fixedlink.economy.data import NO_CLASS, Labels, NationalAccounts, Substitution, Traffic, firm_nest
from fixedlink.economy.static.system import StaticEconomy, settle
from fixedlink.errors import Log
from fixedlink.exchange import Skims


@dataclass(frozen=True)
class Case:
    data: EconomyData
    skims: Skims
    trade: TradeEstimate
    benchmark: Benchmark


def random_data(seed=0, regions=4, sectors=4, *, classes=2, foreign=True, taxes=True, awkward=False):
    """The last sector is transport. It and the one before it send no traffic, if there are enough others.

    `awkward` adds an absent sector, a zero cell and factor share, negative final demand, and elasticities
    of exactly 0 and 1.
    """
    rng = np.random.default_rng(seed)
    intermediate = rng.uniform(0.2, 1, (sectors, sectors)) * 40 / sectors
    consumption, fixed = rng.uniform(40, 80, sectors), rng.uniform(0, 4, sectors)
    exports, imports = rng.uniform(2, 15, (2, sectors)) * foreign
    tax_share, labour_share = rng.uniform(-0.05, 0.2, sectors) * taxes, rng.uniform(0.3, 0.8, sectors)
    activity = rng.uniform(0.3, 1, (regions, sectors)) * rng.lognormal(0, 0.7, (regions, 1))
    origins, import_elasticity, export_elasticity = rng.uniform(1.5, 6, (3, sectors))
    factor_elasticity, household_elasticity = rng.uniform(0.4, 1.5, sectors), rng.uniform(0.4, 1.5)
    if awkward:
        activity[0, 0] = activity[-1, -1] = intermediate[0, 1] = 0
        labour_share[1], fixed[0], consumption[1], fixed[1] = 1, -3, 0, -0.5
        intermediate[1] *= 3
        origins[:2], import_elasticity[:2], factor_elasticity[[0, -1]] = (1, 0), (0, 1), (0, 1)
        household_elasticity = float(seed % 2)
    output = intermediate.sum(axis=1) + consumption + fixed + exports - imports
    added = output - intermediate.sum(axis=0)
    factors = added * (1 - tax_share) * np.array([labour_share, 1 - labour_share])
    users = np.full(sectors, NO_CLASS)
    if classes:
        senders = max(classes, sectors - 2)
        users[:senders] = np.arange(senders) % classes
    money = 1e6
    cells = (intermediate, factors, added * tax_share, consumption, fixed, exports, imports)
    return EconomyData(
        labels=Labels(
            tuple(f"region{r}" for r in range(regions)),
            (*(f"good{i}" for i in range(sectors - 1)), "transport"),
            ("labour", "capital"),
            tuple(f"class{c}" for c in range(classes)),
        ),
        accounts=NationalAccounts(*(money * values for values in cells)),
        activity=activity,
        substitution=Substitution(
            origins,
            import_elasticity,
            export_elasticity,
            firm_nest(sectors, 2, factor_elasticity),
            Nest(household_elasticity, tuple(range(sectors))),
        ),
        traffic=Traffic(
            users,
            rng.uniform(0.5, 1.5, sectors) * 6e-3 / sectors * (users != NO_CLASS),
            sectors - 1 if classes else None,
        ),
        decay_form="power",
        decay=rng.uniform(0.8, 2.5, sectors),
    )


def random_distance_km(seed, regions):
    rng = np.random.default_rng(seed + 1000)
    places = rng.uniform(0, 300, (regions, 2))
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    return (apart + 60 / np.sqrt(regions)) * rng.uniform(1, 1.2, (regions, regions))


def random_skims(seed, regions, classes=2, *, tolls=True):
    rng = np.random.default_rng(seed + 2000)
    carrier, toll, time = random_distance_km(seed, regions) * rng.uniform(0.8, 1.2, (3, classes, 1, 1))
    carrier, toll, time = 0.2 * carrier, 0.04 * toll * tolls, 0.1 * time
    return Skims(carrier + toll + time, carrier, toll)


def calibrated(data, skims, default_cost):
    trade = estimate_trade(data, skims.logsum, default_cost, Log())
    return Case(data, skims, trade, calibrate(data, trade, skims, Log()))


def random_case(seed=0, regions=4, sectors=4, *, classes=2, tolls=True, **options):
    data = random_data(seed, regions, sectors, classes=classes, **options)
    return calibrated(
        data, random_skims(seed, regions, classes, tolls=tolls), random_distance_km(seed, regions)
    )


def improved(skims, size=0.3, pair=(0, 1)):
    """Cut carrier cost and time between two regions by the share `size`, and raise the toll a little."""
    cut = np.zeros(skims.logsum.shape)
    cut[:, pair[0], pair[1]] = cut[:, pair[1], pair[0]] = size
    toll = skims.toll * (1 + cut)
    logsum = (skims.logsum - skims.toll) * (1 - cut) + toll
    return replace(skims, logsum=logsum, carrier=skims.carrier * (1 - cut), toll=toll)


def solve_with(benchmark, skims, blocks):
    """As `economy.solve`, with other blocks than the standard ones."""
    point = settle(StaticEconomy(benchmark, blocks), skims, 1e-12)
    return point.economy.equilibrium(point.unknowns, point.ledger.place_skims)
