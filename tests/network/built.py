"""Small networks built from lists of links."""

from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import numpy as np

from fixedlink.exchange import ClassPattern
from fixedlink.network.demand import ElasticDemand
from fixedlink.network.links import Graph, Links
from fixedlink.network.routes.choice_sets import Pairs, add_near_best_routes, first_routes
from fixedlink.network.trade_tables import TradeTable
from fixedlink.network.transport import ClassTraffic, Network
from fixedlink.network.users import ONE_PERIOD, Choice, Mode, UserClass, Vehicle

ROAD, RAIL = 0, 1
CAR = Vehicle(0, (ROAD,))
TRUCK = Vehicle(0, (ROAD,), load=8, pce=2, cost_per_km=0.7, cost_per_hour=40)
TRAIN = Vehicle(1, (RAIL,), load=300, cost_per_km=20, cost_per_hour=300, max_speed_kph=70)
DRIVERS = UserClass("drivers", 1.0, (Mode("road", (CAR,)),))
"""Their cost is the link's hours."""


def network_of(zone_count, rows, terminals=()):
    """Return a graph and its links, from rows of (tail, head, hours) and optionally a dict of attributes."""
    extras = [row[3] if len(row) > 3 else {} for row in rows]

    def column(name, default):
        return np.array([extra.get(name, default) for extra in extras], dtype=type(default))

    tail, head = (np.array([row[end] for row in rows]) for end in (0, 1))
    hours = np.array([row[2] for row in rows], float)
    length = np.array([extra.get("km", time) for extra, time in zip(extras, hours, strict=True)], float)
    graph = Graph(
        int(max(tail.max(), head.max())) + 1,
        zone_count,
        tail,
        head,
        column("layer", ROAD),
        length,
        np.random.default_rng(0).random(len(rows)),
        np.array(terminals, int),
    )
    links = Links(
        open=column("open", True),
        free_hours=hours,
        fixed_hours=column("fixed", 0.0),
        capacity_pce_h=column("capacity", np.inf),
        preload_pce_h=column("preload", 0.0),
        delay_function=column("delay", 0),
        banned=np.tile(column("banned", False), (2, 1)),
        alpha=column("alpha", 0.15),
        beta=column("beta", 4.0),
        carried=column("carried", False),
        cost_factor=column("cost_factor", 1.0),
        toll=np.tile(column("toll", 0.0), (2, 1)),
        fare=np.tile(column("fare", 0.0), (2, 1)),
    )
    return graph, links


def random_grid(seed, side=5, zone_count=4, capacity=300.0):
    """Return a congestible grid of tolled roads with zones on it, and a railway between terminals."""
    rng, rows = np.random.default_rng(seed), []
    node = zone_count + np.arange(side**2).reshape(side, side)

    def both_ways(one, two, km, speed, **extra):
        rows.extend(
            [(one, two, km / speed, {"km": km, **extra}), (two, one, km / speed, {"km": km, **extra})]
        )

    for ones, twos in [(node[:-1], node[1:]), (node[:, :-1], node[:, 1:])]:
        for one, two in zip(ones.ravel(), twos.ravel(), strict=True):
            room = capacity * rng.uniform(0.5, 2)
            toll = rng.choice([0.0, 2.0])
            both_ways(
                one, two, rng.uniform(15, 20), 60, capacity=room, preload=rng.choice([0, room / 3]), toll=toll
            )
    homes = rng.choice(node.ravel(), zone_count, replace=False)
    for zone, home in enumerate(homes):
        both_ways(zone, home, 2.0, 25)
    for one, two in pairwise(homes[:3]):
        both_ways(one, two, rng.uniform(40, 60), 90, layer=RAIL)
    return network_of(zone_count, rows, homes[:3])


def hauliers(period_shares=(1.0,)):
    modes = (Mode("road", (TRUCK,), 0.8), Mode("rail", (TRUCK, TRAIN, TRUCK), 0.2, 0.5, 1.0))
    return UserClass("freight", 2.0, modes, period_shares)


def all_pairs(graph):
    return Pairs.where(np.ones((graph.zone_count, graph.zone_count), bool))


def free_routes(graph, links, users=DRIVERS, choice=None, pairs=None):
    nested = choice is None or choice.route == "logit"
    routes = first_routes(graph, links, users, pairs or all_pairs(graph), nested=nested)
    no_delay = np.zeros((len(users.period_shares), graph.tail.size))
    return add_near_best_routes(routes, links, no_delay, choice or Choice())


def one_pair(graph):
    wanted = np.zeros((graph.zone_count, graph.zone_count), bool)
    wanted[0, 1] = True
    return Pairs.where(wanted)


def free_loading(links, routes, choice=None, trips=1.0):
    traffic = ClassTraffic(routes, ElasticDemand(np.full(routes.pairs.origin.size, trips)))
    network = Network(links, [traffic], ONE_PERIOD, choice or Choice())
    return network.skim(network.congestion.empty(), np.empty(0)).load(np.zeros((0, 0, 0)))


def trade_demand(zones, pairs):
    """Return trade that the zones have fixed shares of."""
    table = TradeTable(zones, ClassPattern(None))
    return table.demand(SimpleNamespace(cost=np.ones((zones.share.size,) * 2)), pairs, None)


def opened(links):
    return replace(links, open=np.ones(links.open.size, bool))


def route_links(mode, pair):
    """Return the links of each of a pair's routes, read back one arc at a time."""
    items = mode.sets.route[mode.sets.first[pair] : mode.sets.first[pair + 1]]
    return [frozenset(mode.legs.link[mode.store.load(item[None], np.ones(1)) > 0].tolist()) for item in items]
