"""A class whose value of time has a spread, through whole runs."""

import tomllib
from itertools import permutations
from math import dist
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import fixedlink
from fixedlink.network.users import lognormal_segments
from tests.gis.files import write_lines
from tests.study.generated import outcome, write_conventional, write_coupled
from tests.study.town import write_town

SPREAD = {"value_of_time_spread": 0.8, "value_of_time_segments": 3}
EVERY_CLASS = {f"users.{name}.{key}": SPREAD[key] for name in ("freight", "private") for key in SPREAD}
PERIODS = {"peak": {"hours_per_year": 400, "share": 0.4}, "rest": {"hours_per_year": 1100, "share": 0.6}}
DRAWN = {"add": [{"file": "drawn.shp", "layer": "road", "type": "fast", "within_m": 20_000}]}


@pytest.fixture(scope="module")
def coupled(tmp_path_factory):
    return write_coupled(tmp_path_factory.mktemp("spread"))


@pytest.fixture(scope="module")
def conventional(coupled):
    """The same roads and railway with a matrix, two periods, and a toll road that cuts two links."""
    folder, text = coupled.parent, coupled.read_text(encoding="utf-8")
    text = text[: text.index("[economy]")] + text[text.index("[network]") :]
    (folder / "matrix.toml").write_text(text.replace("hours_per_year = 1500\n", ""), encoding="utf-8")
    trips = [(origin, to, 2e5) for origin in "ABCDE" for to in "ABCDE" if origin != to]
    pd.DataFrame(trips, columns=["origin", "destination", "trips"]).to_csv(folder / "trips.csv", index=False)
    write_lines(folder / "drawn.shp", [[(15, 0), (105, 50)]])
    return folder / "matrix.toml"


def passes_its_checks(result):
    return max(check["error"] for check in result.summary["checks"].values()) < 1e-7


@pytest.mark.parametrize("choice", [{}, {"route": "equilibrium", "mode": "ces"}], ids=["logit", "wardrop"])
def test_at_fixed_demand_it_is_its_segments_stated_as_classes(conventional, choice):
    modes = tomllib.loads(conventional.read_text(encoding="utf-8"))["users"]["freight"]["modes"]

    def run(users):
        keys = {"users": users, "choice": choice, "network.periods": PERIODS, "projects.link": DRAWN}
        return outcome(conventional, keys)

    def users(share, value):
        return {"value_of_time": value, "modes": modes, "demand": {"matrix": "trips.csv", "scale": share}}

    one = run({"all": users(1.0, 4.0) | SPREAD})
    segments = np.transpose(lognormal_segments(4.0, 0.8, 3)).tolist()
    apart = run({f"part{place}": users(*segment) for place, segment in enumerate(segments)})
    assert passes_its_checks(one) and (one.links.flow_before / one.links.capacity).max() > 0.7
    for flow in ("flow_before", "flow_after"):
        assert one.links[flow].to_numpy() == approx(apart.links[flow].to_numpy(), rel=1e-8, abs=1e-6)
    for figure in ("annual_benefit", "variety_benefit"):
        assert one.summary[figure] == approx(apart.summary[figure], 1e-8)
    for table in ("modes", "user_benefits"):
        mine, theirs = (result.all_tables()[table] for result in (one, apart))
        assert mine.loc[mine["users"] == "all", "mode"].tolist() == ["road", "rail"]
        mine, theirs = (rows.groupby("mode").sum(numeric_only=True).to_numpy() for rows in (mine, theirs))
        assert mine == approx(theirs, abs=1e-8 * np.abs(theirs).max())
    mine, theirs = (result.tables["vehicle_km"].sum(numeric_only=True) for result in (one, apart))
    assert mine.to_numpy() == approx(theirs.to_numpy(), 1e-8)


def test_trade_and_elastic_trips_pass_the_checks_and_meet_observed_mode_shares(coupled):
    observed = {"observed.mode_shares.freight": {"road": 0.9, "rail": 0.1}}
    result = outcome(coupled, EVERY_CLASS | observed)
    assert passes_its_checks(result)
    assert result.modes["mode"].tolist() == ["road", "rail", "road"]
    road, rail, _ = result.modes["traffic_before"]
    assert road / rail == approx(9, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"choice.route": "equilibrium"},
        {"users.private.demand.destinations": "balanced", "users.private.demand.elasticity": 0},
        {"baseline.change": [{"layer": "road", "where": {"class": "local"}, "set": {"capacity": 90}}]},
    ],
)
def test_a_vanishing_spread_is_none(coupled, keys):
    slight = {key: 1e-5 if key.endswith("spread") else value for key, value in EVERY_CLASS.items()}
    usual, narrow, wide = (outcome(coupled, keys | more) for more in ({}, slight, EVERY_CLASS))
    for figure in ("direct_benefit", "ev"):
        assert narrow.summary[figure] == approx(usual.summary[figure], 1e-6)
        assert wide.summary[figure] != approx(usual.summary[figure], 1e-4)
    assert passes_its_checks(wide)


@pytest.mark.slow
def test_plants_take_a_spread():
    study = Path(__file__).parents[2] / "examples" / "westin" / "oresund.toml"
    assert passes_its_checks(outcome(study, {f"users.freight.{key}": SPREAD[key] for key in SPREAD}))


def test_a_sample_of_pairs_finds_the_few_who_would_pay_a_dear_toll(tmp_path):
    rng = np.random.default_rng(0)
    node = {place: tuple(10 * np.array(place) + rng.uniform(-2, 2, 2)) for place in np.ndindex(8, 8)}
    roads = [
        ([node[i, j], node[to]], "road") for i, j in node for to in [(i + 1, j), (i, j + 1)] if to in node
    ]
    roads.append(([node[2, 2], node[5, 5]], "fast", "x"))
    zones = {f"z{i}{j}": (x + 0.5, y + 0.5) for (i, j), (x, y) in node.items()}
    trips = [(a, b, 3e5 / dist(zones[a], zones[b]) ** 1.5) for a, b in permutations(zones, 2)]
    types = "network.link_types = { road = { speed_kph = 50 }, fast = { speed_kph = 100, toll = 12 } }\n"
    study = write_conventional(tmp_path, roads, zones, trips, types)
    keys = {"projects.p.build": ["x"], "choice.route": "equilibrium"}
    assert outcome(study, keys).summary["annual_benefit"] == approx(0, abs=1e-6)
    keys["users.private.value_of_time_spread"] = 0.6
    whole, sampled = (outcome(study, keys | more).summary for more in ({}, {"solver.pairs": 1000}))
    assert 0 < sampled["sampling_error"] < 0.1 * whole["annual_benefit"]
    assert sampled["annual_benefit"] == approx(whole["annual_benefit"], abs=2 * sampled["sampling_error"])


@pytest.mark.slow
def test_robustness_doubles_the_segments(tmp_path):
    study, keys = write_town(tmp_path), {"network.link_types.bypass.toll": 3}
    keys |= {f"users.private.{key}": SPREAD[key] for key in SPREAD}
    rows = fixedlink.run(study, overrides=keys, robustness=True).tables["robustness"].set_index("variant")
    finer = outcome(study, keys | {"users.private.value_of_time_segments": 6}).summary["annual_benefit"]
    assert rows.at["more segments", "annual_benefit"] == approx(finer)
    assert rows.at["as given", "annual_benefit"] != approx(finer)


def test_a_spread_in_money_is_refused(coupled):
    with pytest.raises(fixedlink.InputError, match=r"users\.private.*spread is 7, .* of the logarithm"):
        outcome(coupled, {"users.private.value_of_time_spread": 7})
