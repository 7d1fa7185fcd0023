"""The parts of the benefit account, and that they add up."""

import numpy as np
import pytest

import fixedlink
from tests.gis.files import write_lines
from tests.study.generated import outcome, write_coupled
from tests.study.test_by_hand import BRIDGE_HOURS, FERRY_HOURS, STRAIT, strait  # noqa: F401
from tests.study.test_skims import write_matrix_study

PARTS = ["time", "operating_cost", "toll", "variety"]


def test_parts_fares_carbon_and_accidents_by_hand(strait):  # noqa: F811
    rates = {
        "co2_grams_per_km": 150,
        "co2_price_per_tonne": 80,
        "accidents_per_million_km": {"bridge": 0.2},
        "cost_per_accident": 1e5,
    }
    result = outcome(
        strait,
        STRAIT
        | {
            "externalities": rates,
            "appraisal": {"discount_rate": 0, "operating_years": 1},
            "projects.p.cost": 1e6,
        },
    )
    summary, hours = result.summary, FERRY_HOURS - BRIDGE_HOURS
    parts = result.tables["user_benefits"][PARTS].to_numpy()[0] / 1e6
    assert parts == pytest.approx([10 * hours, (4 * hours + 30 - 0.2 * 10) / 2, -6, 0], abs=1e-6)
    assert summary["fare_revenue_change"] == {"private": pytest.approx(-15e6)}
    # Half a million cars now drive the 10 km over which they were carried.
    assert [summary["external"][key] for key in ("co2_tonnes", "accidents")] == pytest.approx([750, 1])
    assert summary["external_benefit"] == pytest.approx(-750 * 80 - 1e5)
    assert summary["annual_benefit"] == pytest.approx(summary["direct_benefit"] - 160_000)
    assert summary["bcr"] == pytest.approx(summary["annual_benefit"] / 1e6)


def test_a_rate_without_a_price_is_counted_but_not_valued(strait):  # noqa: F811
    summary = outcome(strait, STRAIT | {"externalities.co2_grams_per_km": {"car": 150}}).summary
    assert summary["external"]["co2_tonnes"] == pytest.approx(750)
    assert [summary["external_benefit"], summary["external"]["accidents"]] == [None, None]


@pytest.mark.parametrize("choice", [{}, {"mode": "ces"}, {"route": "equilibrium"}])
def test_the_parts_add_up_by_mode_and_by_sector(tmp_path, choice):
    result = outcome(write_coupled(tmp_path, 1), {"choice": choice})
    table, summary = result.tables["user_benefits"], result.summary
    assert table.groupby("users").user_benefit.sum().to_dict() == pytest.approx(
        summary["user_benefit"], 1e-10
    )
    assert table.variety.sum() == pytest.approx(summary["variety_benefit"], 1e-8)
    assert result.tables["sector_benefits"].user_benefit.sum() == pytest.approx(
        summary["user_benefit"]["freight"], 0.01
    )
    for when in ("before", "after"):
        by_vehicle = result.links.filter(like=f"vehicles_per_day_{when}_")
        assert by_vehicle.sum(axis=1).tolist() == pytest.approx(
            result.links[f"vehicles_per_day_{when}"].tolist()
        )


def test_the_mode_that_changes_gets_the_benefit(tmp_path):
    study = write_coupled(tmp_path, 1)
    free = {
        "network.hours_per_year": 8000,
        "network.link_types.local.alpha": 0,
        "network.link_types.main.alpha": 0,
    }
    faster = {"change": [{"layer": "rail", "set": {"speed_kph": 200}}]}
    write_lines(
        tmp_path / "rail.shp", [[(-1, 3), (60, 30)], [(60, 30), (121, 3)]], id=[1, 2], project=["new", "new"]
    )
    new = {"network.layers.rail.planned": "project", "projects.link.build": ["new"]}
    for keys in ({"projects.link": faster}, new):
        road, rail = outcome(study, free | keys).tables["user_benefits"].user_benefit[:2]
        assert abs(road) < 1e-9 * rail


SMALL = {"projects.link": {"change": [{"layer": "road", "set": {"cost_factor": 0.98}}]}}


@pytest.mark.parametrize(
    ("step", "keys"),
    [
        ("terms_of_trade", {}),
        ("taxes", {"baseline.taxes": [{"on": "output", "sector": "bulk", "rate": 0.3}]}),
        ("imperfect_competition", {"economy.monopolistic": {"bulk": 5}}),
        ("employment", {"economy.unemployment": {"labour": 0.1}}),
        ("trade_margins", {"economy.trade_cost": "iceberg"}),
        (
            "productivity",
            {
                "projects.link.productivity": [
                    {"sector": "parts", "multiply": 1.001},
                    {"factor": "labour", "multiply": 1.001},
                ]
            },
        ),
        ("factor_supply", {"projects.link.endowments": [{"factor": "capital", "multiply": 1.001}]}),
        ("project_spending", {"projects.link.funding": {"amount": 1e4}}),
    ],
)
def test_each_step_of_the_waterfall_explains_what_it_should(tmp_path, step, keys):
    summary = outcome(write_coupled(tmp_path), SMALL | keys).summary
    steps = summary["waterfall"]
    assert sum(steps.values()) == pytest.approx(summary["ev"], 1e-12)
    assert abs(steps["remainder"]) < 0.02 * abs(steps[step])


def test_the_waterfall_without_a_network(tmp_path):
    steps = outcome(write_matrix_study(tmp_path), {"projects.p.skims": [{"multiply": 0.99}]}).summary[
        "waterfall"
    ]
    assert steps["trade_margins"] == 0
    assert abs(steps["remainder"]) < 0.005 * steps["user_benefit"]


def test_a_benefit_within_the_noise_is_flagged(tmp_path):
    results = fixedlink.run(write_coupled(tmp_path), overrides={"projects.nothing": {}})
    assert [own.summary["within_noise"] for own in results.projects.values()] == [False, True]
    assert sum("cannot be told from zero" in note.text for note in results.notes) == 1


def test_parameters_say_whether_they_were_given(strait):  # noqa: F811
    table = fixedlink.run(strait, overrides=STRAIT).tables["parameters"].set_index("key")
    assert table.loc[
        ["vehicles.car.load", "choice.route_spread"], ["value", "source"]
    ].to_numpy().tolist() == [
        ["2", "given"],
        ["30", "default"],
    ]


@pytest.mark.slow
def test_robustness_gives_the_answers_of_separate_runs(tmp_path):
    study = write_coupled(tmp_path)
    table = fixedlink.run(study, robustness=True).tables["robustness"].set_index("variant")
    assert table.remark["more zones"].startswith("Does not apply")
    assert np.isfinite(table.drop("more zones").annual_benefit).all() and len(table) == 9
    for variant, keys in [
        ("Wardrop route choice", {"choice.route": "equilibrium"}),
        ("iceberg trade costs", {"economy.trade_cost": "iceberg"}),
        ("vaguer mode choice", {"choice.mode_spread": 2}),
    ]:
        assert table.annual_benefit[variant] == pytest.approx(outcome(study, keys).summary["annual_benefit"])
    assert table.change_percent["iceberg trade costs"] > 10
