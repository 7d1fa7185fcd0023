"""Who gains and who uses the road: cases worked by hand, and sums that must hold in every kind of study."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fixedlink
from tests.gis.files import write_boxes, write_points
from tests.study.generated import outcome, write_conventional, write_coupled
from tests.study.test_skims import write_matrix_study

TYPES = """
network.link_types.slow = { speed_kph = 60 }
network.link_types.fast = { speed_kph = 120 }
"""
ZONES = {"A": (0, 0), "B": (30, 0), "C": (31, 0), "D": (61, 0)}
ROADS = [([ZONES[one], ZONES[other]], "slow") for one, other in ("AB", "BC", "CD")]
TRIPS = [("A", "B", 1000), ("A", "D", 200), ("C", "B", 600), ("D", "C", 400), ("C", "D", 50)]
ENDS = ["as_origin", "as_destination"]


def speeds(*kph):
    change = [{"layer": "road", "where": {"id": n}, "set": {"speed_kph": v}} for n, v in enumerate(kph, 1)]
    return {"projects.p.change": [item for item in change if item["set"]["speed_kph"] != 60]}


# An hour is worth 10. The first road saves 15 minutes, the second 30 seconds, and the third loses 6 minutes.
WORKS = speeds(120, 120, 50)


@pytest.fixture
def corridor(tmp_path):
    return write_conventional(tmp_path, ROADS, ZONES, TRIPS, TYPES)


def near(values):
    return pytest.approx(values, rel=1e-5, abs=1e-6)


def pairs(project):
    return project.tables["select_link"].set_index(["origin", "destination"])["trips"].to_dict()


def assert_adds_up(project):
    stated, tables = project.summary["user_benefit"], project.tables
    assert list(tables["zone_benefits"]) == ["zone", "region", "users", *ENDS]
    sums = [tables["zone_benefits"].groupby("users")[end].sum() for end in ENDS]
    if project.links is not None:
        sums.append(tables["time_savings"].groupby("users")["user_benefit"].sum())
    assert any(stated.values())
    for by_class in sums:
        assert by_class.to_dict() == pytest.approx(stated, rel=1e-9, abs=1e-9)


def test_each_zone_has_what_its_trips_gain(corridor):
    table = outcome(corridor, WORKS).tables["zone_benefits"]
    ab, ad, cb, dc, cd = 1000 * 15 / 6, 200 * 9.5 / 6, 600 * 0.5 / 6, -400, -50
    assert table["zone"].tolist() == list("ABCD")
    assert table["region"].isna().all()
    assert table["as_origin"].tolist() == near([ab + ad, 0, cb + cd, dc])
    assert table["as_destination"].tolist() == near([0, ab + cb, dc, ad + cd])


def test_without_an_economy_regions_have_half_of_each_trip(corridor):
    folder = corridor.parent
    boxes = [(-5, -5, 15, 5), (15, -5, 45, 5)]
    write_boxes(folder / "regions.shp", boxes, region=["west", "middle"], land=["all", "all"])
    write_points(folder / "zones.shp", list(ZONES.values()), zone=list(ZONES), population=[100, 20, 30, 7])
    project = outcome(corridor, WORKS | {"regions": {"file": "regions.shp", "id": "region", "group": "land"}})
    west, middle = (2500 + 1900 / 6) / 2, (2500 + 2 * 50 - 450) / 2  # D lies in no region
    assert project.tables["zone_benefits"]["region"].fillna("").tolist() == ["west", "middle", "middle", ""]
    assert project.regions["total_benefit"].tolist() == near([west, middle])
    assert project.regions["total_per_head"].tolist() == near([west / 100, middle / 50])
    assert project.groups["total_per_head"].tolist() == near([(west + middle) / 150])
    assert project.gains is None
    assert project.groups[["income", "ev", "total_percent"]].isna().all(axis=None)


def test_benefits_by_the_size_of_the_time_saved(corridor):
    table = outcome(corridor, WORKS).tables["time_savings"]
    assert table[["band", "from_minutes", "to_minutes"]].to_numpy().tolist() == [
        ["loses 5 to 10 minutes", -10, -5],
        ["saves under 1 minute", 0, 1],
        ["saves 5 to 10 minutes", 5, 10],
        ["saves 10 to 30 minutes", 10, 30],
    ]
    assert table["trips"].tolist() == near([450, 600, 200, 1000])
    assert table["user_benefit"].tolist() == near([-450, 50, 1900 / 6, 2500])


def test_a_toll_costs_trips_whose_time_does_not_change(corridor):
    toll = {"projects.p.change": [{"layer": "road", "where": {"id": 1}, "set": {"toll": 2}}]}
    table = outcome(corridor, toll).tables["time_savings"]
    assert table["band"].tolist() == ["no change in time"]
    assert table[["trips", "user_benefit"]].to_numpy()[0] == near([2250, -2400])


def test_periods_are_in_bands_of_their_own(tmp_path):
    types = "network.link_types.slow = { speed_kph = 60, capacity = 100, alpha = 1, beta = 1 }\n"
    study = write_conventional(tmp_path, ROADS[:1], {"A": (0, 0), "B": (30, 0)}, [("A", "B", 20_000)], types)
    study.write_text(study.read_text().replace("network.hours_per_year = 1000", ""))
    periods = {"peak": {"hours_per_year": 100, "share": 0.5}, "rest": {"hours_per_year": 4000, "share": 0.5}}
    wider = [{"layer": "road", "set": {"capacity": 200}}]
    table = outcome(study, {"network.periods": periods, "projects.p.change": wider}).tables["time_savings"]
    # The delay of 30 minutes times volume over capacity halves: from 30 at the peak, and from 0.75.
    assert table["band"].tolist() == ["saves under 1 minute", "saves 10 to 30 minutes"]
    assert table["user_benefit"].tolist() == near([10_000 * 0.375 / 6, 10_000 * 15 / 6])


def with_periods(study):
    study.write_text(study.read_text().replace("network.hours_per_year = 1000", ""))
    return {"network.periods": {name: {"hours_per_year": 500, "share": 0.5} for name in ("day", "night")}}


def test_a_closure_at_night_lists_the_users_of_the_night_who_lose_their_path(corridor):
    night = [{"layer": "road", "where": {"id": 1}, "periods": ["night"]}]
    keys = with_periods(corridor) | {"users.private.period_elasticity": -1, "projects.p.close": night}
    project = outcome(corridor, keys)
    assert pairs(project) == near({("A", "B"): 500, ("A", "D"): 100})
    # The logit's scale is the cost of a trip, and half the choice is gone.
    lost = -np.log(2) * (1000 * 30 + 200 * 61) / 6
    benefits = project.tables["time_savings"].set_index("band")["user_benefit"].to_dict()
    assert benefits == near({"no change in time": 0, "a path is gained or lost": lost})
    assert_adds_up(project)


def test_a_peak_toll_that_moves_trips_adds_up(corridor):
    toll = [{"layer": "road", "where": {"id": 1}, "periods": ["day"], "set": {"toll": 2, "speed_kph": 80}}]
    keys = with_periods(corridor) | {"users.private.period_elasticity": -1, "projects.p.change": toll}
    assert_adds_up(outcome(corridor, keys | {"users.private.demand.elasticity": -0.5}))


def test_a_first_link_to_an_island_has_a_band_of_its_own(tmp_path):
    roads = [ROADS[0], ([ZONES["B"], ZONES["C"]], "slow", "bridge"), ROADS[2]]
    study = write_conventional(tmp_path, roads, ZONES, TRIPS, TYPES)
    write_points(tmp_path / "zones.shp", list(ZONES.values()), zone=list(ZONES), people=[100, 200, 300, 50])
    demand = {
        "trips_per_head_per_year": 10,
        "decay": {"form": "exponential", "value": 0.2},
        "destinations": "free",
    }
    keys = {"zones.weight": "people", "users.private.demand": demand, "projects.p.build": ["bridge"]}
    project = outcome(study, keys)
    benefits = project.tables["time_savings"].set_index("band")["user_benefit"]
    assert benefits["a path is gained or lost"] == pytest.approx(project.summary["user_benefit"]["private"])
    assert_adds_up(project)


def test_local_traffic_has_one_row_with_no_zone_and_no_band(corridor):
    local = {"network.link_types.slow": {"speed_kph": 60, "capacity": 1e6, "preload_share": 1e-6}}
    project = outcome(corridor, speeds(120) | local)
    row, band = project.tables["zone_benefits"].iloc[-1], project.tables["time_savings"].iloc[-1]
    assert row[["zone", "region"]].isna().all()
    # One vehicle an hour each way, for 1,000 hours, saves 15 minutes.
    assert [*row[ENDS], band["user_benefit"]] == near([5000] * 3)
    assert band[["from_minutes", "to_minutes", "trips"]].isna().all()
    assert_adds_up(project)


def test_a_trip_on_two_of_the_projects_links_counts_once(corridor):
    project = outcome(corridor, speeds(120, 120))
    assert list(project.tables["select_link"]) == ["origin", "destination", "users", "trips"]
    assert pairs(project) == near({("A", "B"): 1000, ("A", "D"): 200, ("C", "B"): 600})
    flows = project.tables["select_link_flows"]
    assert (365 * flows.groupby("link_id")["vehicles_per_day"].sum()).tolist() == near([1200, 800, 200])
    assert flows.groupby("link_id")["selected"].all().tolist() == [True, True, False]


def test_named_links_replace_the_projects(corridor):
    project = outcome(
        corridor, speeds(120) | {"projects.p.select_links": [{"layer": "road", "where": {"id": 3}}]}
    )
    assert pairs(project) == near({("A", "D"): 200, ("C", "D"): 50, ("D", "C"): 400})


def test_a_project_that_only_closes_links_lists_who_used_them(tmp_path):
    detour = ([ZONES["A"], (15, 40), ZONES["B"]], "slow")
    study = write_conventional(tmp_path, [*ROADS, detour], ZONES, TRIPS, TYPES)
    project = outcome(study, {"projects.p.close": [{"layer": "road", "where": {"id": 1}}]})
    assert pairs(project) == near({("A", "B"): 1000, ("A", "D"): 200})
    assert set(project.tables["select_link_flows"]["state"]) == {"before"}


def test_a_project_that_touches_no_link_has_no_users(corridor):
    tables = outcome(corridor).tables
    assert tables["select_link"].empty
    assert tables["select_link_flows"].empty


def test_under_wardrops_rule_the_users_are_those_who_make_two_roads_equally_quick(tmp_path):
    types = "network.link_types.slow = { speed_kph = 60, capacity = 10, alpha = 1, beta = 1 }\n"
    types += "network.link_types.fast = { speed_kph = 75 }\nchoice.route = 'equilibrium'\n"
    roads = [*ROADS[:1], ([ZONES["A"], (15, 20), ZONES["B"]], "fast", "bypass")]
    trips = [("A", "B", 9000), ("B", "A", 2000)]
    study = write_conventional(tmp_path, roads, {"A": (0, 0), "B": (30, 0)}, trips, types)
    # The bypass takes 40 minutes, as the old road does at a third of its capacity of 10,000 a year.
    found = pairs(outcome(study, {"projects.p.build": ["bypass"]}))
    assert found == pytest.approx({("A", "B"): 9000 - 10_000 / 3}, rel=1e-3)


@pytest.mark.parametrize(
    ("selection", "words"),
    [
        ({"layer": "roads"}, r"select_links\[1\].layer: there is no layer 'roads'"),
        ({"layer": "road", "where": {"id": 9}}, r"select_links\[1\].where"),
        ({"layer": "road", "where": {"id": 1, "class": "fast"}}, r"select_links\[1\]"),
        ({"layer": "road", "where": {"id": 4}}, r"select_links\[1\] matches no line that is open"),
    ],
)
def test_a_selection_that_matches_nothing_is_refused_before_solving(tmp_path, monkeypatch, selection, words):
    planned = ([ZONES["A"], (15, 20), ZONES["B"]], "fast", "bypass")
    study = write_conventional(tmp_path, [*ROADS, planned], ZONES, TRIPS, TYPES)
    monkeypatch.delattr("fixedlink.coupling.do_minimum.DoMinimum.solve")
    with pytest.raises(fixedlink.InputError, match=words):
        outcome(study, {"projects.p.select_links": [selection]})


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"choice.route": "equilibrium"},
        {"choice.route": "plain_logit", "users.private.value_of_time_spread": 0.5},
        {"solver.pairs": 24},
        {"economy.gateways": {"file": "ports.geojson"}, "regions.group": "region"},
    ],
    ids=["logit", "wardrop", "segments", "sampled", "gateways"],
)
def test_with_an_economy_everything_adds_up(tmp_path, keys):
    study = write_coupled(tmp_path, 1)
    write_points(tmp_path / "ports.geojson", [(121, 2)], gateway=["port"])
    named = {"projects.link.select_links": [{"layer": "road", "where": {"class": "fast"}}]}
    project = outcome(study, keys | named)
    assert_adds_up(project)
    regions, stated = project.regions, project.summary
    assert list(regions)[-5:] == [
        "private_benefit",
        "total_benefit",
        "total_percent",
        "total_per_head",
        "geometry",
    ]
    assert regions["total_benefit"].sum() == pytest.approx(stated["ev"] + stated["user_benefit"]["private"])
    # Nobody can leave the new road half way, so its users are its traffic.
    links = project.links[project.links["works"] == "new"]
    trips = project.tables["select_link"].groupby("users")["trips"].sum()
    by_link = [365 * links[f"vehicles_per_day_after_{vehicle}"].sum() for vehicle in ("truck", "car")]
    assert [trips["freight"] / 8, trips["private"] / 1.5] == pytest.approx(by_link)


def test_without_a_network_each_region_is_a_zone(tmp_path):
    study = write_matrix_study(tmp_path)
    project = outcome(study)
    assert_adds_up(project)
    table = project.tables["zone_benefits"].set_index("zone")
    assert table.index.tolist() == table["region"].tolist() == ["west", "middle", "east"]
    assert table.loc["middle", ENDS].tolist() == [0, 0]  # only west to east is cheaper
    assert table.loc["west", "as_origin"] == pytest.approx(table.loc["east", "as_destination"])
    assert project.regions["total_benefit"].equals(project.regions["ev"])
    with pytest.raises(fixedlink.InputError, match=r"select_links needs a \[network\]"):
        outcome(study, {"projects.p.select_links": [{"layer": "road"}]})


def test_skims_with_freight_and_a_gateway_add_up(tmp_path):
    study, places = write_matrix_study(tmp_path), ["west", "middle", "east", "port"]
    at = np.array([0.0, 60, 120, 130])
    cost = pd.DataFrame(5 + np.abs(at - at[:, None]) / 10, places, places)
    cost.to_csv(tmp_path / "km.csv", index_label="origin")
    write_points(tmp_path / "ports.geojson", [(130, 2)], gateway=["port"])
    study.write_text(study.read_text().replace('margin = { form = "exponential", rate = 0.004 }', ""))
    keys = {
        "economy.transport_sector": "transport",
        "economy.decay.value": 1.2,
        "economy.sectors.bulk": {"users": "trade", "per_unit": 0.002},
        "economy.gateways": {"file": "ports.geojson"},
        "projects.p.skims": [{"origin": "west", "destination": "port", "multiply": 0.5}],
    }
    project = outcome(study, keys)
    assert_adds_up(project)
    port = project.tables["zone_benefits"].iloc[-1]
    assert (port["zone"], pd.isna(port["region"]), port["as_destination"] > 0) == ("port", True, True)


def test_plants_without_a_network_add_up():
    assert_adds_up(outcome(Path(__file__).parents[2] / "examples/westin/c1_armington_budget.toml"))
