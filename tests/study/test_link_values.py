"""Each link's values against differences of whole runs."""

from pathlib import Path

import numpy as np
import pytest

import fixedlink
from fixedlink.coupling.adjoint import TransposedState
from fixedlink.errors import Log
from fixedlink.study.estimates import solve_baseline
from tests.study.differences import compare
from tests.study.generated import write_conventional, write_coupled
from tests.study.test_gateways import PORTS, write_ports

STEPS = {"per_minute": 1e-4, "per_capacity": 1e-3, "per_toll": 2e-3}
CHARGED = {
    f"network.link_types.{kind}.{key}": value
    for kind in ("local", "main", "rail")
    for key, value in (("delay_hours", 0.02), ("toll", 0.5))
}
EXTERNAL = {
    "externalities": {
        "co2_grams_per_km": {"truck": 900, "train": 9000},
        "co2_price_per_tonne": 100,
        "accidents_per_million_km": {"local": 0.5, "main": 0.2, "fast": 0.1, "rail": 0.0, "connector": 0.7},
        "cost_per_accident": 2e5,
    },
    "fuel.car": {"litres_per_100km": {"10": 14, "90": 5}, "price": 1.2, "tax": 0.7, "co2_kg_per_litre": 2.3},
}
GRAVITY = {"trips_per_head_per_year": 60, "decay": {"value": 1.5}}
BY_RAIL = {"users.private.modes.rail": {"vehicles": ["car", "train", "car"], "weight": 0.5}}
PERIODS = {
    "network.hours_per_year": None,
    "network.periods": {
        "peak": {"hours_per_year": 400, "share": 0.5, "preload_factor": 1.5},
        "rest": {"hours_per_year": 1400, "share": 0.5},
    },
    "users.private.period_elasticity": -0.6,
}
COMMUTING = {
    "users.commuters": {"value_of_time": 8, "modes": {"road": {"vehicles": ["car"]}}},
    "economy.commuting": {
        "users": "commuters",
        "table": "workers.csv",
        "elasticity": 5,
        "tax_wedge": 0.3,
        "road_share": 0.2,
    },
    "economy.agglomeration": {"elasticity": 0.05, "decay": 1},
    "economy.housing": {"share": 0.2, "elasticity": 0.7},
    "economy.migration": {"labour": 1.5},
    "economy.unit": 30,
    "economy.sectors.bulk.per_unit": 0.12,
}
CASES = {
    "plain": {},
    "fuel and external effects": EXTERNAL | {"users.private.demand": GRAVITY | {"destinations": "free"}},
    "balanced destinations, modes and segments": BY_RAIL
    | {
        "users.private.demand": GRAVITY | {"destinations": "balanced"},
        "users.private.value_of_time_spread": 0.5,
    },
    "periods": PERIODS,
    "gateways and an iceberg": PORTS
    | {"economy.margin": {"form": "power", "rate": 0.05}, "economy.trade_cost": "iceberg"},
    "a plain logit and CES modes": {"choice": {"route": "plain_logit", "mode": "ces"}},
    "a do-minimum": {"baseline": {"build": ["link"], "productivity": [{"multiply": 1.1, "region": "west"}]}},
    "other delay functions": {
        "network.link_types.local.delay_function": "akcelik",
        "network.link_types.local.alpha": 0.4,
        "network.link_types.main.delay_function": "conical",
        "network.link_types.main.alpha": 4,
    },
    "commuting": COMMUTING,
    "Wardrop": {"choice.route": "equilibrium"},
    "entries, and local traffic on detours in one period": PERIODS
    | {
        "network.entries.main": {"layer": "road", "where": {"class": "main"}, "toll": 1, "delay_hours": 0.05},
        "baseline": {"close": [{"layer": "road", "where": {"id": [4, 9, 12]}, "periods": ["peak"]}]},
    },
    "fares and monopolistic competition": BY_RAIL
    | {
        "network.link_types.rail.fare": 900,
        "network.link_types.rail.headway_hours": 0.5,
        "network.link_types.rail.avoidable_share": 0.4,
        "economy.monopolistic": {"parts": 6},
        "economy.mobile_factors": "capital",
    },
}


def write_case(folder, seed):
    study = write_coupled(folder, seed)
    write_ports(folder)
    workers = (
        "west,west,300\nwest,middle,40\nmiddle,middle,200\nmiddle,east,30\neast,middle,50\neast,east,350\n"
    )
    (folder / "workers.csv").write_text("origin,destination,workers\n" + workers, encoding="utf-8")
    return study


def assert_agrees(table):
    """A part may be near zero by chance, so it is also allowed 0.1% of the largest of its kind."""
    assert (table.derivative.isna() == table.difference.isna()).all()
    table = table.dropna()
    largest = table.difference.abs().groupby([table.measure, table.part]).transform("max")
    assert largest.min() > 0
    off = (table.derivative - table.difference).abs() > np.maximum(
        0.01 * table.difference.abs(), 1e-3 * largest
    )
    assert not off.any(), table[off].to_string()


def busiest(values, layer, count):
    rows = values[values.layer == layer].sort_values("vehicles_per_day", ascending=False)
    return [(layer, int(link_id)) for link_id in rows.link_id.unique()[: 2 * count : 2]]


@pytest.mark.parametrize(
    ("seed", "case"),
    [pytest.param(*case, marks=[pytest.mark.slow] * (case[0] > 0)) for case in enumerate(CASES)],
)
def test_random_studies(tmp_path, seed, case):
    study, keys = write_case(tmp_path, seed), CHARGED | CASES[case]
    values = fixedlink.screen(study, overrides=keys).tables["link_values"]
    assert_agrees(compare(study, values, [*busiest(values, "road", 2), ("rail", 1)], keys, STEPS))


@pytest.mark.slow
def test_the_demo():
    study = Path(__file__).parents[2] / "examples/oresund/study.toml"
    values = fixedlink.screen(study).tables["link_values"]
    lines = [*busiest(values, "road", 1), *busiest(values, "ferry", 1), *busiest(values, "rail", 1)]
    assert_agrees(compare(study, values, lines, {}, STEPS | {"per_minute": 1e-5}))


@pytest.mark.parametrize("route", ["equilibrium", "logit"])
def test_braess_link_has_a_negative_value(tmp_path, route):
    """Two roads take 0.1 h × (1 + flow / 100), two take 0.65 h, and the link between them 0.05 h.

    At 600 an hour all three routes are used. An hour less on the link adds 2000 an hour to it and half of
    that to each narrow road, so that every trip takes an hour longer.
    """
    a, b, c, d = (0, 0), (10, 8), (10, -8), (20, 0)
    roads = [([a, b], "narrow"), ([c, d], "narrow"), ([a, c], "wide"), ([b, d], "wide"), ([b, c], "link")]
    km = float(np.hypot(10, 8))
    settings = f"""
choice.route = "{route}"
network.link_types.narrow = {{ speed_kph = {km / 0.1}, capacity = 100, alpha = 1, beta = 1 }}
network.link_types.wide = {{ speed_kph = {km / 0.65} }}
network.link_types.link = {{ speed_kph = {16 / 0.05} }}
"""
    study = write_conventional(tmp_path, roads, {"A": (-1, 0), "D": (21, 0)}, [("A", "D", 600_000)], settings)
    screened = fixedlink.screen(study).tables
    link = screened["link_values"].query("link_id == 5").nlargest(1, "vehicles_per_day").iloc[0]
    assert link.benefit_per_minute < 0 < link.benefit_per_toll
    assert screened["corridors"].link_id.iloc[-1] == 5
    if route == "equilibrium":
        assert link.benefit_per_minute == pytest.approx(-600_000 * 10 / 60, 1e-3)


def test_a_delay_widens_the_choice_between_two_roads(tmp_path):
    """With equal roads of cost `c`, the logsum is `c − (c / spread) ln 2`, and each has half its slope."""
    roads = [([(0, 0), (10, side), (20, 0)], "road") for side in (8, -8)]
    settings = "choice.route_spread = 10\nnetwork.link_types.road = { speed_kph = 60 }\n"
    study = write_conventional(tmp_path, roads, {"A": (-1, 0), "B": (21, 0)}, [("A", "B", 6000)], settings)
    values = fixedlink.screen(study).tables["link_values"].query("vehicles_per_day > 0")
    assert values.benefit_per_minute.tolist() == pytest.approx([500 * (1 - np.log(2) / 10)] * 2, 1e-3)


@pytest.mark.parametrize("case", ["commuting", "gateways and an iceberg", "periods"])
def test_the_whole_system_passes_the_dot_product_test(tmp_path, case):
    state = solve_baseline(fixedlink.read(write_case(tmp_path, 0), CASES[case]), Log()).state
    direction, weights = np.random.default_rng(0).normal(size=(2, state.unknowns.size))
    assert TransposedState(state).product(weights) @ direction == pytest.approx(
        weights @ state.jvp(direction), 1e-9
    )


ANAHEIM = """
choice.route = "equilibrium"
projects.p = {{}}
vehicles.car = {{ layers = ["road"], cost_per_km = 0.1 }}
network.hours_per_year = 2000
network.layers.road = {{ file = "{0}_net.tntp", units = {{ time = "minutes", length = "feet" }} }}

[users.private]
value_of_time = 10
value_of_time_spread = 0.5
value_of_time_segments = 2
modes.road = {{ vehicles = ["car"] }}
demand = {{ matrix = "{0}_trips.tntp", scale = 2000, elasticity = -0.4 }}
"""


@pytest.mark.slow
def test_wardrop_where_delays_barely_rise_with_traffic(tmp_path, shared):
    """There a logit stands in for it only if it is very sharp."""
    study = tmp_path / "study.toml"
    study.write_text(ANAHEIM.format((shared / "tntp" / "Anaheim").as_posix()), encoding="utf-8")
    values = fixedlink.screen(study).tables["link_values"]
    steps = {"per_minute": 1e-5, "per_capacity": 1e-4, "per_toll": 2e-4}
    assert_agrees(compare(study, values, [("road", 138)], {}, steps, id_column="link_id"))
