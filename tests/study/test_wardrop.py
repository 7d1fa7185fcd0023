"""Wardrop's rule, other delay functions and bans, in a study."""

import numpy as np
import pytest
from scipy.optimize import brentq

import fixedlink
from tests.study.generated import outcome, write_conventional, write_coupled

WARDROP = {"choice.route": "equilibrium"}
TYPES = {"old": {"speed_kph": 50, "capacity": 1000}, "new": {"speed_kph": 40, "capacity": 500}}


@pytest.fixture
def twins(tmp_path):
    line = [(0, 0), (10, 0)]
    settings = 'projects.q.build = ["new"]\n'
    return write_conventional(
        tmp_path,
        [(line, "old"), (line, "new", "new")],
        {"A": (0, 0), "B": (10, 0)},
        [("A", "B", 2e6)],
        settings,
    )


@pytest.mark.parametrize("elasticity", [0.0, -0.7])
def test_two_roads_by_a_root_finder(twins, elasticity):
    result = outcome(
        twins, WARDROP | {"network.link_types": TYPES, "users.private.demand.elasticity": elasticity}, "q"
    )
    before = 0.2 * (1 + 0.15 * 2**4)

    def flows(hours):
        return np.array([1000, 500]) * ((hours / np.array([0.2, 0.25]) - 1) / 0.15) ** 0.25

    after = brentq(
        lambda hours: flows(hours).sum() - 2000 * (hours / before) ** elasticity, 0.25, 1, xtol=1e-15
    )
    used = result.links[result.links.flow_after > 0].sort_values("link_id")
    assert used.flow_after.tolist() == pytest.approx(flows(after), 1e-7)
    assert used.time_after.tolist() == pytest.approx([after] * 2, 1e-7)
    assert result.summary["rule_of_half"]["private"] == pytest.approx(
        1e4 * (before - after) * (2000 + flows(after).sum()) / 2, 1e-6
    )


@pytest.mark.parametrize("seed", range(5))
def test_coupled_to_the_economy_it_keeps_the_stopping_rule_and_the_identities(tmp_path, seed):
    summary = outcome(write_coupled(tmp_path, seed), WARDROP).summary
    assert summary["solver_residual"] < 1e-8
    assert summary["numerical_error"] < 1e-6 * abs(summary["annual_benefit"])
    assert len(summary["checks"]) == 5
    assert summary["method"] == "iterate"


def test_the_logit_approaches_wardrop_as_its_spread_grows(tmp_path):
    study = write_coupled(tmp_path, 1)
    exact = outcome(study, WARDROP)
    results = [outcome(study, {"choice.route_spread": spread}) for spread in (100, 1000, 10_000)]
    errors = [np.linalg.norm(each.links.flow_after - exact.links.flow_after) for each in results]
    assert errors[2] < errors[1] / 3 < errors[0] / 9
    assert results[2].summary["annual_benefit"] == pytest.approx(exact.summary["annual_benefit"], 0.01)


def test_periods_and_a_baseline(tmp_path):
    periods = {
        "peak": {"hours_per_year": 300, "share": {"private": 0.4}},
        "rest": {"hours_per_year": 2000, "share": {"private": 0.6, "freight": 1}},
    }
    network = fixedlink.read(study := write_coupled(tmp_path)).study.network.model_dump(
        exclude_unset=True, exclude={"hours_per_year"}
    )
    overrides = WARDROP | {
        "network": network | {"periods": periods},
        "baseline.build": ["link"],
        "projects": {"nothing": {}},
    }
    assert outcome(study, overrides).summary["annual_benefit"] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("rule", ["logit", "equilibrium"])
@pytest.mark.parametrize(
    ("keys", "hours"),
    [
        ({"delay_function": "conical", "alpha": 4}, 0.2 * (2 + np.sqrt(16 + 49 / 36) + 4 - 7 / 6)),
        (
            {"delay_function": "akcelik", "alpha": 0.5, "period_hours": 2},
            0.2 + 0.5 * (1 + np.sqrt(1 + 8 * 0.5 * 2 / 2000)),
        ),
    ],
)
def test_other_delay_functions_and_a_ban(twins, rule, keys, hours):
    types = {"old": TYPES["old"] | keys, "new": TYPES["new"] | {"banned": ["car"]}}
    links = outcome(twins, {"choice.route": rule, "network.link_types": types}, "q").links
    assert links.flow_after[links.link_id == 2].sum() == 0
    assert links.time_after.max() == pytest.approx(hours, 1e-7)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (WARDROP | {"solver.method": "simultaneous"}, "needs smooth flows"),
        ({"network.link_types.old.delay_function": "conical"}, "alpha has no default"),
        (
            {"network.link_types.old.delay_function": "conical", "network.link_types.old.alpha": 0.5},
            "old: alpha is 0.5 on road link 1",
        ),
        ({"network.link_types.old.banned": ["lorry"]}, "no vehicle 'lorry'"),
        ({"network.link_types.old.banned": ["car"]}, "no path"),
    ],
)
def test_refusals(twins, overrides, words):
    with pytest.raises(fixedlink.InputError, match=words):
        outcome(twins, {"network.link_types": TYPES} | overrides)
