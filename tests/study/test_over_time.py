"""Costs and benefits over the years, against figures worked by hand."""

import numpy as np
import pytest

import fixedlink
from fixedlink.appraisal.cash_flow import internal_rate
from tests.study.generated import outcome, write_conventional, write_coupled

FASTER = {"layer": "road", "set": {"speed_kph": 100, "cost_factor": 0.5}}
PLAIN = {
    "network.link_types.road.speed_kph": 50,
    "vehicles.car.cost_per_km": 0.4,
    "projects.p": {"change": [FASTER], "cost": 400, "construction_years": [2029, 2030]},
    "appraisal": {"discount_year": 2030, "discount_rate": 0.1, "operating_years": 2},
}
"""A hundred trips each save 1 in time and 2 in running costs."""


@pytest.fixture
def study(tmp_path):
    return write_conventional(
        tmp_path, [([(0, 0), (10, 0)], "road")], {"A": (0, 0), "B": (10, 0)}, [("A", "B", 100)]
    )


def test_every_figure_of_the_verdict(study):
    summary = outcome(study, PLAIN).summary
    benefit, cost = 300 / 1.1 + 300 / 1.21, 220 + 200
    figures = ["npv", "bcr", "first_year_return", "switching_cost", "switching_benefit"]
    expected = [benefit - cost, benefit / cost, 300 / 1.1 / cost, benefit / cost - 1, cost / benefit - 1]
    assert [summary[key] for key in figures] == pytest.approx(expected, 1e-7)
    assert summary["irr"] == pytest.approx(1.5**0.5 - 1, 1e-7)  # 200 (1 + x) = 300 x² (1 + x)
    assert outcome(study, PLAIN | {"appraisal.discount_rate": summary["irr"]}).summary[
        "npv"
    ] == pytest.approx(0, abs=1e-9)


def test_only_the_second_ratio_and_the_npv_count_the_wider_impact(tmp_path):
    keys = {
        "appraisal": {"discount_rate": 0.25, "operating_years": 1},
        "externalities": {"co2_grams_per_km": 900, "co2_price_per_tonne": 100},
        "projects.link.cost": 1e6,
    }
    summary = outcome(write_coupled(tmp_path), keys).summary
    usual, wider = summary["direct_benefit"] + summary["external_benefit"], summary["wider_impact"]
    assert min(abs(wider), abs(summary["external_benefit"])) > 1e-4 * abs(usual)
    assert [summary["bcr"], summary["bcr_with_wider"], summary["npv"]] == pytest.approx(
        [0.8 * usual / 1e6, 0.8 * (usual + wider) / 1e6, 0.8 * (usual + wider) - 1e6], rel=1e-10
    )


@pytest.mark.parametrize(
    ("keys", "net"),
    [
        ({}, [-200, -200, 300, 300]),
        ({"projects.p.cost_by_year": {"2030": 50, "2032": 20}}, [-200, -250, 300, 280]),
        ({"projects.p.optimism_bias": 0.25, "projects.p.maintenance_per_year": 10}, [-250, -250, 290, 290]),
        ({"projects.p.residual_value": 70}, [-200, -200, 300, 370]),
        ({"appraisal.cost_of_public_funds": 1.3, "projects.p.other_per_year": -10}, [-260, -260, 313, 313]),
        (
            {"projects.p.price_year": 2018, "appraisal.price_year": 2020, "appraisal.inflation": 0.1},
            [-242, -242, 300, 300],
        ),
        ({"appraisal.base_year": 2030, "appraisal.demand_growth": 0.1}, [-200, -200, 330, 363]),
        ({"appraisal.base_year": 2030, "appraisal.value_of_time_growth": 0.1}, [-200, -200, 310, 321]),
        ({"appraisal.ramp_up": [0.5]}, [-200, -200, 150, 300]),
    ],
)
def test_each_key_does_its_own_thing(study, keys, net):
    result = outcome(study, PLAIN | keys)
    assert result.tables["cash_flow"].year.tolist() == [2029, 2030, 2031, 2032]
    assert result.tables["cash_flow"].net_benefit.tolist() == pytest.approx(net, 1e-7)
    assert result.summary["npv"] == pytest.approx(net @ 1.1 ** -np.arange(-1.0, 3), 1e-6)


def test_a_rate_that_declines_in_bands(study):
    bands = [{"after_years": 3, "rate": 0}, {"after_years": 1, "rate": 0.05}]
    flow = outcome(study, PLAIN | {"appraisal.discount_bands": bands, "appraisal.operating_years": 4}).tables[
        "cash_flow"
    ]
    assert flow.discount_factor.tolist() == pytest.approx(
        [1.1, 1, 1 / 1.1, 1 / 1.155, 1 / 1.21275, 1 / 1.21275]
    )


def test_no_irr_where_there_is_none_or_more_than_one():
    years = np.arange(3)
    assert internal_rate(years, np.array([-100.0, 230, -132])) is None  # both 10% and 20%
    assert internal_rate(years, np.array([1.0, 2, 3])) is None
    assert internal_rate(np.arange(1000), np.append(-100, np.full(999, 5.0))) == pytest.approx(0.05)


def test_congestion_makes_benefits_grow_faster_than_traffic(study):
    keys = {
        "network.link_types.road": {"speed_kph": 50, "capacity": 0.1, "preload_share": 0.2},
        "projects.p": {
            "change": [{"layer": "road", "set": {"capacity": 0.2}}],
            "construction_years": [2030, 2030],
        },
        "appraisal": {
            "discount_rate": 0,
            "operating_years": 12,
            "base_year": 2030,
            "demand_growth": 0.03,
            "modelled_years": [2040],
        },
    }
    result, grown = outcome(study, PLAIN | keys), 1.03 ** np.array([0, 10])
    delayed = (100 + 20) * 1.2**4 + 20 * 0.2**4  # local traffic also runs the other way
    by_hand = delayed * grown**5 * 10 * 0.2 * 0.15 * (1 - 1 / 16)
    assert result.tables["modelled_years"].annual_benefit.tolist() == pytest.approx(by_hand, 1e-6)
    flow = result.tables["cash_flow"].set_index("year").direct_benefit
    assert [flow[2035], flow[2042]] == pytest.approx(
        [by_hand[0] * 1.03 ** (5 * 5), by_hand[1] * 1.03**2], 1e-6
    )


def test_modelled_years_with_an_economy(tmp_path):
    appraisal = {
        "discount_rate": 0.04,
        "operating_years": 30,
        "base_year": 2020,
        "demand_growth": 0.02,
        "modelled_years": [2050],
    }
    widen = {"change": [{"layer": "road", "where": {"class": "local"}, "set": {"capacity": 90}}]}
    years = outcome(write_coupled(tmp_path), {"appraisal": appraisal, "projects.link": widen}).tables[
        "modelled_years"
    ]
    assert years.annual_benefit[1] / years.annual_benefit[0] > 1.01 * years.demand[1]


def test_two_projects_together_have_their_costs_summed_and_their_interaction_shown(study):
    slow = {
        "network.link_types.road": {"speed_kph": 50, "capacity": 0.1},
        "projects.p.change": [{"layer": "road", "set": {"speed_kph": 100}}],
    }
    wide = {
        "change": [{"layer": "road", "set": {"capacity": 1e6}}],
        "cost_by_year": {"2031": 7},
        "maintenance_per_year": 2,
    }
    results = fixedlink.run(
        study, overrides=PLAIN | slow | {"projects.wide": wide, "projects.both": {"together": ["p", "wide"]}}
    )
    both = results.projects["both"]
    assert both.summary["interaction"] == {
        "parts": ["p", "wide"],
        "apart": pytest.approx(115 + 30),
        "annual_benefit": pytest.approx(-15),
    }
    assert both.tables["cash_flow"][["building", "running"]].T.to_numpy().tolist() == [
        [200, 200, 7, 0, 0],
        [0, 0, 0, 2, 2],
    ]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"appraisal.demand_growth": 0.01}, "base_year is missing"),
        ({"appraisal.modelled_years": [2040]}, "demand_growth is 0"),
        ({"projects.p.price_year": 2000}, "appraisal.inflation"),
        ({"projects.p.cost_by_year": {"soon": 1}}, "'soon'"),
        ({"projects.q.together": ["p", "x"]}, "together: list 'x'"),
        ({"externalities.cost_per_accident": 1}, "without externalities.accidents_per_million_km"),
        ({"externalities.co2_grams_per_km": {"cra": 1}}, "Did you mean 'car'"),
    ],
)
def test_faults_are_named(study, keys, words):
    with pytest.raises(fixedlink.InputError, match=words):
        outcome(study, PLAIN | keys)


JOINT = {
    "projects.q": {"cost": 100, "construction_years": [2030, 2030], "maintenance_per_year": 2},
    "projects.both": {"together": ["p", "q"]},
}
DEARER = {"appraisal.price_year": 2020, "appraisal.inflation": 0.1}


@pytest.mark.parametrize(
    ("keys", "net"),
    [
        ({"projects.both.maintenance_per_year": 5}, [-200, -300, 295, 295]),
        ({"projects.both.optimism_bias": 0.5, "projects.p.optimism_bias": 0.2}, [-300, -450, 298, 298]),
        ({"projects.both.construction_years": [2029, 2030]}, [-250, -250, 298, 298]),
        ({"projects.both.cost": 440}, [-220, -220, 298, 298]),
        (
            DEARER | {"projects.both.price_year": 2019, "projects.both.residual_value": 10},
            [-200, -300, 298, 309],
        ),
    ],
)
def test_a_joint_project_keeps_the_costs_that_it_does_not_replace(study, keys, net):
    flow = outcome(study, PLAIN | JOINT | keys, "both").tables["cash_flow"]
    assert flow.net_benefit.tolist() == pytest.approx(net)


UNDATED = {"appraisal": {"discount_rate": 0.1, "operating_years": 2}, "projects.q": {"cost": 1}}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (JOINT | UNDATED, "only some of its parts"),
        (JOINT | {"projects.p.optimism_bias": 0.2, "projects.both.cost": 1}, "own cost has none"),
        ({"appraisal.discount_bands": [{"after_years": 1, "rate": r} for r in (0, 0.1)]}, "start of its own"),
    ],
)
def test_ambiguous_costs_and_rates_are_refused(study, keys, words):
    with pytest.raises(fixedlink.InputError, match=words):
        outcome(study, PLAIN | keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [(UNDATED, "cannot be compared"), ({"appraisal.base_year": 25}, "appraisal.base_year is 25")],
)
def test_years_that_do_not_fit_are_warned_of(study, keys, words):
    assert words in str(fixedlink.run(study, overrides=PLAIN | keys).notes)


def test_parts_that_build_the_same_scheme_are_warned_of(tmp_path):
    keys = {
        "appraisal": PLAIN["appraisal"],
        "projects.again.build": ["link"],
        "projects.both.together": ["link", "again"],
    }
    assert "build the same thing" in str(fixedlink.run(write_coupled(tmp_path), overrides=keys).notes)


def test_no_demand_is_within_noise_and_has_no_relative_change(tmp_path):
    roads, zones = [([(0, 0), (10, 0)], "road")], {"A": (0, 0), "B": (10, 0)}
    empty = write_conventional(tmp_path, roads, zones, [("A", "B", 0)])
    results = fixedlink.run(empty, overrides=PLAIN, robustness=True)
    assert results.projects["p"].summary["within_noise"]
    assert results.tables["robustness"].change_percent.isna().all()


def test_without_a_network_values_of_time_are_said_not_to_grow(tmp_path):
    study = write_coupled(tmp_path)
    lines = study.read_text(encoding="utf-8").split("transport_sector")[0].splitlines()
    study.write_text("\n".join(line for line in lines if not line.startswith("zones")), encoding="utf-8")
    keys = {
        "economy.decay.value": 1.2,
        "skims.coordinates": True,
        "projects.p.skims": [{"multiply": 0.9}],
        "appraisal": PLAIN["appraisal"] | {"base_year": 2030, "value_of_time_growth": 0.02},
    }
    assert "value_of_time_growth has no effect" in str(fixedlink.run(study, overrides=keys).notes)
