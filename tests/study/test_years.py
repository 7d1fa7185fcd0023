"""Years with their own trips, schemes and values, against figures worked by hand or found another way."""

import numpy as np
import pandas as pd
import pytest

import fixedlink
from tests.study.generated import outcome, write_conventional, write_coupled

PLAIN = {
    "network.link_types.road.speed_kph": 50,
    "projects.p": {
        "change": [{"layer": "road", "set": {"speed_kph": 100}}],
        "construction_years": [2030, 2030],
    },
    "appraisal": {"discount_rate": 0, "operating_years": 6, "base_year": 2030},
}
"""A hundred trips each save 1 in time."""
GROWTH = "users.private.demand.growth"


@pytest.fixture
def study(tmp_path):
    (tmp_path / "later.csv").write_text("origin,destination,trips\nA,B,300\nB,A,100\n", encoding="utf-8")
    return write_conventional(
        tmp_path, [([(0, 0), (10, 0)], "road")], {"A": (0, 0), "B": (10, 0)}, [("A", "B", 100)]
    )


def benefits(study, keys, column="direct_benefit"):
    return outcome(study, PLAIN | keys).tables["cash_flow"][column].tolist()[1:]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"years.2032": {"users.private.demand.matrix": "later.csv"}}, [200, 400, 400, 400, 400, 400]),
        ({"years.2032.users.private.demand.growth": 4}, [200, 400, 400, 400, 400, 400]),
        (
            {"years.2032": {GROWTH: 4}, "years.2034": {GROWTH: 1}, "appraisal.demand_growth": 0.1},
            [200, 400, 200, 100, 110, 121],
        ),
        ({"years.2032": {GROWTH: 1}, "appraisal.demand_growth": 0.1}, [100, 100, 110, 121, 133.1, 146.41]),
        ({"appraisal.demand_growth": 0.1, "appraisal.demand_growth_until": 2032}, [110, *[121] * 5]),
        ({"appraisal.demand_growth": 0.1, "appraisal.demand_cap": 1.25}, [110, 121, *[125] * 4]),
        ({"appraisal.value_of_time_by_year.private": {"2034": 18}}, [120, 140, 160, 180, 180, 180]),
        (
            {"appraisal.value_of_time_by_year.private": {"2034": 18}, "appraisal.modelled_years": [2033]},
            [120, 140, 160, 180, 180, 180],
        ),
        (
            {
                "baseline.stages": [
                    {"opening_year": 2034, "change": [{"layer": "road", "set": {"speed_kph": 80}}]}
                ]
            },
            [100, 100, 100, 25, 25, 25],
        ),
        (
            {
                "baseline.stages": [
                    {"opening_year": 2030, "change": [{"layer": "road", "set": {"speed_kph": 80}}]}
                ]
            },
            [25] * 6,
        ),
    ],
)
def test_the_cash_flow_by_hand(study, keys, expected):
    assert benefits(study, keys) == pytest.approx(expected, 1e-6)


def test_the_price_of_carbon_and_a_cleaner_fleet(study):
    fuel = {"litres_per_100km": {"50": 5, "100": 9}, "price": 0, "co2_kg_per_litre": 2.5}
    keys = {
        "fuel.car": fuel,
        "externalities": {"co2_price_per_tonne": 100, "co2_price_by_year": {"2032": 300}},
    }
    assert benefits(study, keys, "external_benefit") == pytest.approx([-20, *[-30] * 5])
    cleaner = keys | {"years.2032": {"fuel.car.co2_kg_per_litre": 0.5}}
    assert benefits(study, cleaner, "external_benefit") == pytest.approx([-12, *[-6] * 5])


def test_a_series_changes_a_modelled_years_choices_and_the_rate_does_not(tmp_path):
    lines = [([(0, 0), (0, 3), (4, 3)], "road"), ([(0, 0), (4, 3)], "road")]
    study = write_conventional(tmp_path, lines, {"A": (0, 0), "B": (4, 3)}, [("A", "B", 100)])
    tolled = [{"layer": "road", "where": {"id": 2}, "set": {"toll": 0.6}}]  # for 0.04 hours
    keys = PLAIN | {
        "projects.p.change": tolled,
        "choice.route": "equilibrium",
        "appraisal.modelled_years": [2036],
    }
    series = outcome(study, keys | {"appraisal.value_of_time_by_year.private": {"2036": 20}})
    assert series.tables["modelled_years"].annual_benefit.tolist() == pytest.approx([-40, 0], abs=1e-5)
    assert series.tables["toll_revenue"].revenue.iloc[-1] == pytest.approx(60)
    rate = outcome(study, keys | {"appraisal.value_of_time_growth": 0.12, "appraisal.demand_growth": 1e-9})
    assert "toll_revenue" not in rate.tables


def test_a_years_own_trips_congest_and_respond_as_growth_does(study):
    keys = {
        "network.link_types.road": {"speed_kph": 50, "capacity": 0.1, "preload_share": 0.2},
        "users.private.demand.elasticity": -0.5,
        "projects.p.change": [{"layer": "road", "set": {"capacity": 0.2}}],
    }
    by_rate = benefits(study, keys | {"appraisal.demand_growth": 0.1, "appraisal.modelled_years": [2036]})
    assert benefits(study, keys | {"years.2036": {GROWTH: 1.1**6}}) == pytest.approx(by_rate, 1e-6)


def test_a_year_with_its_own_zones_and_activity_is_that_study(tmp_path):
    study = write_coupled(tmp_path)
    activity = pd.read_csv(tmp_path / "activity.csv", index_col=0)
    activity.mul(np.array([2, 1, 1]), axis=0).to_csv(tmp_path / "later.csv")
    later = {"economy.activity": "later.csv", GROWTH: 1.3, "network.link_types.fast.toll": 3}
    appraisal = {"discount_rate": 0, "operating_years": 10, "base_year": 2030}
    years = outcome(study, {"appraisal": appraisal, "years.2040": later}).tables["modelled_years"]
    alone = [outcome(study, keys).summary["annual_benefit"] for keys in ({}, later)]
    assert years.annual_benefit.tolist() == pytest.approx(alone, 1e-6)
    assert abs(alone[1] / alone[0] - 1) > 0.02


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"years.2040": {"choice.route_spread": 9}}, "years.2040: choice.route_spread cannot differ by year"),
        ({"years.2040": {"users.privat.demand.growth": 2}}, "Did you mean 'private'"),
        ({"years.2040": {"users.private.demand.elasticity": -1}}, "cannot differ by year"),
        ({"years.2040": {"users.private.demand.matrix": "none.csv"}}, "In 2040: .*none.csv"),
        ({"years.2020": {GROWTH: 2}}, "not after appraisal.base_year"),
        ({"years.later": {GROWTH: 2}}, "'later' is no year"),
        ({"years.2040": {GROWTH: 2}, "appraisal.demand_cap": 1.5}, "above appraisal.demand_cap"),
        ({"appraisal.value_of_time_by_year.private": {"2040": 1.2}}, "not an index"),
        ({"appraisal.value_of_time_by_year.private": {"2030": 11}}, "Make them agree"),
    ],
)
def test_faults_name_their_year(study, keys, fault):
    with pytest.raises(fixedlink.InputError, match=fault):
        outcome(study, PLAIN | keys)


@pytest.fixture
def corridor(tmp_path):
    """The project is on the first road. Its trips triple by 2034, and those of the second fall as much."""
    (tmp_path / "later.csv").write_text("origin,destination,trips\nA,B,300\nB,C,700\n", encoding="utf-8")
    roads = [([(0, 0), (10, 0)], "road"), ([(10, 0), (20, 0)], "road")]
    zones = {"A": (0, 0), "B": (10, 0), "C": (20, 0)}
    return write_conventional(tmp_path, roads, zones, [("A", "B", 100), ("B", "C", 900)])


def faster(link, **more):
    return [{"layer": "road", "where": {"id": link}, "set": {"speed_kph": 100, **more}}]


@pytest.mark.parametrize(
    "between",
    [
        {"appraisal.modelled_years": [2032, 2033]},
        {"baseline.stages": [{"opening_year": 2033, "change": faster(2)}]},
        {"appraisal.modelled_years": [2032], "years.2033": {"network.link_types.road.toll": 0.1}},
    ],
)
def test_a_year_on_the_way_to_another_has_part_of_its_trips(corridor, between):
    keys = {"projects.p.change": faster(1), "years.2034": {"users.private.demand.matrix": "later.csv"}}
    assert benefits(corridor, keys | between)[1:] == pytest.approx([200, 250, 300, 300, 300], 1e-6)


def test_phases_meet_a_committed_scheme_whatever_the_discount_year(corridor):
    keys = {
        "projects.p.change": faster(1),
        "projects.q": {"change": faster(2), "construction_years": [2033, 2033]},
        "projects.both.together": ["p", "q"],
        "appraisal.discount_year": 2035,
        "baseline.stages": [{"opening_year": 2033, "change": faster(1)}],
    }
    assert outcome(corridor, PLAIN | keys, "both").summary["npv"] == pytest.approx(2 * 100 + 6 * 900, 1e-6)


def test_only_the_added_tolls_ramp_up(corridor):
    keys = {"network.link_types.road.toll": 1, "projects.p.change": faster(1, toll=1.5)}
    first = outcome(corridor, PLAIN | keys | {"appraisal.ramp_up": [0.5]}).tables["toll_revenue"].iloc[1]
    assert [first.revenue_before, first.revenue, first.transactions] == pytest.approx([100, 125, 125 / 1.5])


@pytest.mark.parametrize("toll", [0, 0.5])
def test_a_part_whose_tolls_change_hands_in_a_joint_project_is_told(corridor, toll):
    keys = {
        "projects.p.change": faster(1, toll=0.5),
        "projects.p.toll_owner": "public",
        "projects.q": {"change": faster(2, toll=toll), "construction_years": [2030, 2030]},
        "projects.both.together": ["p", "q"],
    }
    notes = fixedlink.run(corridor, overrides=PLAIN | keys).notes
    assert any("projects.q.toll_owner" in note.text for note in notes) == bool(toll)
