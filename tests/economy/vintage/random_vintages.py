"""Seeded instances of every vintage model."""

from dataclasses import replace

import numpy as np

from fixedlink.economy.data import Plants
from fixedlink.economy.vintage.data import ExpenditureSystems, LinearDemand, VintageData
from fixedlink.economy.vintage.models import CLOSURES, PROGRAMMES, SPATIAL_PRICE, fields
from fixedlink.economy.vintage.solve import solve

FAMILY = [(model, None) for model in PROGRAMMES + SPATIAL_PRICE] + [
    (model, closure) for model, closures in CLOSURES.items() for closure in closures
]


def instance(model, closure=None, seed=0, regions=3, goods=2, skills=2, vintages=4, **changes):
    """Odd seeds have limits on links and labour, asymmetric demand, and plants' own CES origins."""
    rng, odd = np.random.default_rng(seed), seed % 2
    draw, markets = rng.uniform, regions * goods
    entry = model not in ("E:5", "E:6") and closure != "public_demand"
    old = np.r_[np.tile(np.arange(markets), vintages - 1), rng.integers(markets, size=markets)]
    region, sector = np.divmod(np.r_[old, np.arange(markets * entry)], goods)
    count, pairs = region.size, (regions, regions, goods)
    new = np.arange(count) >= old.size
    capacity = np.where(new & (draw(size=count) < 0.7), np.inf, draw(10, 30, count))
    labour = draw(0.4, 1.4, (count, 1)) * draw(0.6, 1.4, (count, skills)) / skills
    # Each sector leans on one skill, or else one wage is apt to fall to zero and starve its household.
    labour *= np.where(sector[:, None] % skills == np.arange(skills), 1.6, 0.4)
    jobs = np.array([(capacity[:, None] * labour)[(region == r) & ~new].sum(axis=0) for r in range(regions)])

    def shares(shape, axis):
        weights = draw(0.5, 1.5, shape)
        return weights / weights.sum(axis=axis, keepdims=True)

    homes = (1, 1, 1, goods) if model == "E:5" else (regions, regions, skills, goods)
    slope = draw(0, 0.02 / goods, (regions, goods, goods))
    slope = (slope if odd else (slope + slope.swapaxes(1, 2)) / 2) + 0.2 / vintages * np.eye(goods)
    income = jobs * draw(0.5, 0.7, jobs.shape)
    offered = {
        "transport": draw(0.05, 0.4, pairs)
        * (1 - np.eye(regions) * (1 if model == "E:4" else 0.9))[:, :, None],
        "origin_share": shares(pairs, 0),
        "capital_cost": draw(2, 4, count),
        "investment_goods": draw(0.2, 0.5, (count, goods)) / goods,
        "demand": draw(3, 8, (regions, goods)) * vintages * (0.05 if closure else 1),
        "price": draw(1.1, 1.6, (regions, goods)),
        "linear_demand": LinearDemand(draw(2.5, 4, (regions, goods)), slope),
        "households": ExpenditureSystems(draw(0, 2, homes) / (homes[0] * homes[2]), shares(homes, (0, 3))),
        "labour_supply": jobs * draw(0.5, 0.6, (regions, 1)) * draw(0.99, 1.01, jobs.shape),
        "income": income.sum(keepdims=True) if model == "E:5" else income,
    }
    if odd:
        offered["link_limit"] = np.where(np.eye(regions)[:, :, None], np.inf, draw(1, 6, pairs))
        offered["labour_limit"] = draw(12, 16, (regions, goods, skills)) * vintages / skills
        offered["plant_origin_share"] = shares((regions, count, goods), 0)
        offered["origin_elasticity"] = rng.choice([0.5, 1, 4], goods)
    if closure is None:
        offered["labour_supply"] = 1.3 * offered["labour_supply"] if odd else None
    if model == "A:VI":
        capacity = np.minimum(capacity, 40)
    plants = Plants(region, sector, tuple(f"p{i}" for i in range(count)), capacity, new)
    names = [
        tuple(f"{kind}{i}" for i in range(n)) for kind, n in (("r", regions), ("g", goods), ("h", skills))
    ]
    data = VintageData(
        names[0],
        names[1],
        plants,
        labour,
        draw(0.1, 0.4, (count, goods)) / goods,
        names[2],
        wage=draw(0.9, 1.1, (regions, skills)),
        annuity=np.full(count, 0.9 if closure == "budget" else 0.2),
        **{key: value for key, value in offered.items() if key in fields(model, closure)[1]},
    )
    if model in ("E:6", "E:7") and closure in ("employment", "budget"):
        # With fixed coefficients, few mixes of skills can all be employed. Take one that can.
        given = replace(data, income=income, labour_supply=None)
        state = solve(given, model, "income")
        carriers = np.sum(state.flow * data.transport, axis=(1, 2))[:, None] * (np.arange(skills) == 0)
        data = replace(data, labour_supply=state.employment + carriers * (closure == "budget"))
    return replace(data, **changes)
