"""Every party's account, fuel, tolls' owners, finance, whose value counts and closures, worked by hand."""

import numpy as np
import pytest

import fixedlink
from fixedlink.appraisal.parties import TRANSFERS
from tests.faults.cases import only_summary, run_case
from tests.gis.files import write_boxes
from tests.study.generated import outcome, write_conventional, write_coupled

PARTIES = ["users", "local_traffic", "operators", "government", "everyone_else"]
TOLLED = {
    "network.link_types.road.speed_kph": 50,
    "vehicles.car.cost_per_km": 0.4,
    "projects.p": {
        "change": [{"layer": "road", "set": {"speed_kph": 100, "toll": 0.6}}],
        "cost": 100,
        "construction_years": [2030, 2030],
        "maintenance_per_year": 10,
    },
    "appraisal": {"discount_rate": 0, "operating_years": 4, "base_year": 2030},
}
"""A hundred trips of 10 km each save 1 in time, and pay 0.6."""


@pytest.fixture
def study(tmp_path):
    return write_conventional(
        tmp_path, [([(0, 0), (10, 0)], "road")], {"A": (0, 0), "B": (10, 0)}, [("A", "B", 100)]
    )


def parties(result):
    return result.tables["parties"].set_index("item")


def test_a_public_toll_spares_public_funds():
    annuity = (1 - 1.04**-40) / 0.04
    private = only_summary(run_case("tolls_public_funds"))
    public = only_summary(run_case("tolls_public_funds", {"projects.bridge.toll_owner": "public"}))
    assert private["npv"] == pytest.approx(-47_151_748, abs=1)
    assert public["npv"] == pytest.approx(3e6 * annuity + 1.3 * (18e6 * annuity - 356e6), abs=1)
    assert public["annual_benefit"] == private["annual_benefit"]
    assert public["parties"]["government"] == private["parties"]["operators"] == pytest.approx(18e6)
    assert public["bcr_to_budget"] is None  # the tolls repay it all


def test_the_ratios_by_hand(study):
    keys = TOLLED | {"projects.p.toll_owner": "public", "appraisal.operating_years": 1}
    summary = outcome(study, keys | {"appraisal.cost_of_public_funds": 1.5}).summary
    cost = 110 + 0.5 * (110 - 60)
    found = [summary[key] for key in ("npv", "bcr", "bcr_net_of_running", "bcr_to_budget")]
    assert found == pytest.approx([100 - cost, 100 / cost, 85 / (cost - 15), 40 / (1.5 * 50)], 1e-6)


def test_fuel_by_speed_its_tax_and_its_carbon(study):
    fuel = {"litres_per_100km": {"40": 5, "120": 9}, "price": 2, "tax": 1.2, "co2_kg_per_litre": 2.5}
    result = outcome(study, TOLLED | {"fuel.car": fuel, "externalities.co2_price_per_tonne": 80})
    litres = 1000 * (0.08 - 0.055)
    assert result.summary["fuel"]["litres"] == {"car": pytest.approx(litres)}
    assert result.summary["external"]["co2_tonnes"] == pytest.approx(litres * 2.5e-3)
    expected = [100 - 60 - 2 * litres, 0, 60, 1.2 * litres, -0.2 * litres]
    assert parties(result).sum().tolist() == pytest.approx(expected, abs=1e-5)
    assert result.summary["annual_benefit"] == pytest.approx(sum(expected))


def test_the_tax_on_fuel_that_is_saved_is_no_saving(tmp_path):
    lines = [([(0, 0), (0, 3), (4, 3)], "road"), ([(0, 0), (4, 3)], "road")]
    study = write_conventional(tmp_path, lines, {"A": (0, 0), "B": (4, 3)}, [("A", "B", 100)])
    keys = {
        "network.link_types.road.speed_kph": 50,
        "vehicles.car.cost_per_km": 0.4,
        "choice.route": "equilibrium",
        "projects.p": {"close": [{"layer": "road", "where": {"id": 2}}]},
        "externalities.severities": {
            "fatal": {"per_million_km": 10, "cost": 1000},
            "slight": {"per_million_km": {"road": 40, "connector": 0}, "cost": 50},
        },
    }
    result = outcome(study, keys | {"fuel.car": {"litres_per_100km": 10, "tax": 1}})
    assert result.summary["direct_benefit"] == pytest.approx(-200 * (0.2 + 0.4 - 0.1), 1e-6)
    assert result.summary["external"]["accidents_by_severity"] == pytest.approx(
        {"fatal": 2e-3, "slight": 8e-3}
    )
    assert result.summary["external_benefit"] == pytest.approx(-2.4)


@pytest.mark.parametrize(
    ("owner", "other", "route"),
    [("public", "public", "logit"), ("public", "private", "logit"), ("private", "public", "equilibrium")],
)
def test_the_parties_add_up_and_every_transfer_cancels(tmp_path, owner, other, route):
    keys = {
        "projects.link.toll_owner": owner,
        "projects.link.other_toll_owner": other,
        "choice.route": route,
        "network.link_types.rail": {"speed_kph": 80, "fare_per_km": 5, "avoidable_share": 0.3},
        "fuel.truck": {"litres_per_100km": {"20": 40, "80": 28}, "price": 1.5, "tax": 0.7},
        "externalities": {"co2_grams_per_km": 200, "co2_price_per_tonne": 90},
    }
    result = outcome(write_coupled(tmp_path), keys)
    table, summary = parties(result), result.summary
    assert list(table) == PARTIES
    assert table.to_numpy().sum() == pytest.approx(summary["annual_benefit"], 1e-10)
    assert table.sum().to_dict() == pytest.approx(summary["parties"])
    for transfer in TRANSFERS:
        assert table.loc[transfer].abs().max() > 1
        assert table.loc[transfer].sum() == pytest.approx(0, abs=1e-6)
    own, tolls = sum(summary["own_links"]["revenue"].values()), sum(summary["toll_revenue_change"].values())
    public = (owner == "public") * own + (other == "public") * (tolls - own)
    assert table.loc["tolls", "government"] == pytest.approx(public, abs=1e-6)
    assert own == pytest.approx(2 * sum(summary["own_links"]["transactions"].values()))
    assert table["local_traffic"].sum() == pytest.approx(summary["user_benefit"]["local_traffic"])


def test_toll_finance_by_hand(study):
    finance = {"discount_rate": 0.1, "inflation": 0.1, "debt": {"amount": 100, "rate": 0.1, "years": 2}}
    keys = {"projects.p.finance": finance, "appraisal.cost_of_public_funds": 1.3, "appraisal.ramp_up": [0.5]}
    result = outcome(study, TOLLED | keys)
    tolls, cash = result.tables["toll_revenue"], result.tables["finance"]
    assert tolls.transactions.tolist() == pytest.approx([0, 50, 100, 100, 100])
    real = np.array([-100, 20, 50, 50, 50])
    assert cash.net_cash.tolist() == pytest.approx(real * 1.1 ** np.arange(5))
    service = 100 / (1 / 1.1 + 1 / 1.21)
    found = result.summary["finance"]
    assert [found[key] for key in ("npv", "least_cover", "loan_life_cover")] == pytest.approx(
        [70, 22 / service, 0.7]
    )
    assert cash.net_cash @ (1 + found["irr"]) ** -np.arange(5.0) == pytest.approx(0, abs=1e-6)
    frozen = outcome(study, TOLLED | keys | {"projects.p.finance.indexation": 0})
    assert frozen.tables["finance"].revenue.tolist() == pytest.approx([0, 30, 60, 60, 60])


def test_each_option_is_set_against_the_best_cheaper_one(study):
    def option(speed, cost):
        return {"change": [{"layer": "road", "set": {"speed_kph": speed}}], "cost": cost}

    projects = {
        "dear": option(200, 450),
        "cheap": option(100, 100),
        "poor": option(125, 300),
        "free": option(60, 0),
    }
    options = fixedlink.run(study, overrides=TOLLED | {"projects": projects}).tables["options"]
    assert options[["project", "against"]].to_numpy().tolist() == [
        ["cheap", ""],
        ["poor", "cheap"],
        ["dear", "cheap"],
    ]
    assert options.incremental_bcr.tolist() == pytest.approx([4, 80 / 200, 200 / 350], 1e-6)


def test_only_the_chosen_regions_count_over_time(study):
    write_boxes(study.with_name("regions.shp"), [(-5, -5, 5, 5), (5, -5, 15, 5)], region=["west", "east"])
    keys = TOLLED | {"regions": {"file": "regions.shp", "id": "region"}, "appraisal.regions": ["west"]}
    summary = outcome(study, keys | {"appraisal.value_of_time_growth": 0.1}).summary
    assert summary["annual_benefit"] == pytest.approx(100)
    assert summary["scope"] == {"regions": ["west"], "benefit_elsewhere": pytest.approx(20)}
    assert summary["present_benefit"] == pytest.approx(sum(50 * 1.1**t - 30 + 60 for t in range(1, 5)))
    with pytest.raises(fixedlink.InputError, match="Did you mean 'west'"):
        outcome(study, keys | {"appraisal.regions": ["wets"]})


def test_the_regions_shares_of_an_economys_gain_add_up(tmp_path):
    study, elsewhere = write_coupled(tmp_path), []
    for regions in (["west"], ["middle", "east"]):
        keys = {"appraisal": {"discount_rate": 0, "operating_years": 1, "regions": regions}}
        summary = outcome(study, keys).summary
        elsewhere.append(summary["scope"]["benefit_elsewhere"])
        assert summary["npv"] == pytest.approx(summary["annual_benefit"] - elsewhere[-1])
    assert sum(elsewhere) == pytest.approx(summary["ev"] + summary["user_benefit"]["private"], 1e-6)


@pytest.mark.parametrize("days", [10, 500])
def test_a_closure_costs_by_the_day(study, days):
    slow = {"change": [{"layer": "road", "set": {"speed_kph": 25}}], "days": days}
    summary = outcome(study, TOLLED | {"projects.p": slow}).summary
    assert summary["closure"] == pytest.approx(
        {"days": days, "cost_per_day": 200 / 365, "cost": 200 * days / 365}
    )
    assert summary["npv"] == pytest.approx(-200 * days / 365)


def test_a_closure_holds_trade_and_destinations_unless_they_respond(tmp_path):
    study = write_coupled(tmp_path)
    slow = {"change": [{"layer": "road", "where": {"class": "main"}, "set": {"speed_kph": 30}}]}
    demand = {"trips_per_head_per_year": 20, "decay": {"value": 1.5}, "destinations": "free"}
    keys = {"projects.link": slow, "users.private.demand": demand}
    lasting = outcome(study, keys)
    held = outcome(study, keys | {"projects.link.days": 7})
    free = outcome(
        study, keys | {"projects.link.days": 7, "projects.link.responds": ["trade", "destinations"]}
    )
    assert free.summary["annual_benefit"] == pytest.approx(lasting.summary["annual_benefit"], 1e-6)
    assert held.summary["wider_impact"] is None
    totals = held.modes.groupby("users").sum(numeric_only=True)
    assert totals.traffic_after.tolist() == pytest.approx(totals.traffic_before.tolist(), 1e-9)
    assert held.modes.traffic_before.tolist() == pytest.approx(lasting.modes.traffic_before.tolist(), 1e-5)
    for name in (
        "freight",
        "private",
    ):  # with no way to adapt, the rule of a half is exact, and the loss larger
        assert held.summary["user_benefit"][name] == pytest.approx(held.summary["rule_of_half"][name])
        assert held.summary["user_benefit"][name] < lasting.summary["user_benefit"][name]


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"fuel.cra": {"litres_per_100km": 7}}, "no vehicle 'cra'"),
        ({"fuel.car": {"litres_per_100km": 70, "price": 2}}, "includes fuel and its tax"),
        ({"fuel.car": {"litres_per_100km": {"20": 9, "80": 6}}}, "price is missing"),
        ({"projects.p.responds": ["trade"]}, "lasts some days"),
        (
            {"projects.p.finance": {"discount_rate": 0.1, "debt": {"amount": 1, "rate": 0, "years": 9}}},
            "Shorten",
        ),
    ],
)
def test_keys_that_do_not_agree_are_refused(study, keys, fault):
    with pytest.raises(fixedlink.InputError, match=fault):
        outcome(study, TOLLED | keys)
