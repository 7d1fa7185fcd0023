"""A verdict is withheld when a doubt could turn it, and only then, and is the same wherever it is shown."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from rich.console import Console

import fixedlink
from fixedlink.appraisal.verdict import rule
from fixedlink.coupling.memory import remembered
from fixedlink.economy.data import Agents
from fixedlink.errors import EITHER_WAY, WORTH_LESS, WORTH_MORE, Doubt, Log
from fixedlink.report import sections, terminal
from fixedlink.report.page import render_page
from fixedlink.results.summary import read_appraisal
from fixedlink.study.cache import use_cache
from tests.economy.test_agents import simple
from tests.faults.cases import ANSWERS
from tests.study.town import write_town

ROOT = Path(__file__).parents[2]
TYPES, COST = "network.link_types", "projects.bypass.cost"
CHAIN = ANSWERS / "iceberg_toll" / "study.toml"
NO_LIMITS = {f"{TYPES}.{name}.capacity": 1e9 for name in ("street", "lane", "bypass")}
WIDEN = {"change": [{"layer": "road", "where": {"id": 1}, "set": {"capacity": 2400}}], "cost": 4e9}


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return write_town(tmp_path_factory.mktemp("town"))


def summary_of(study, overrides=None, **options):
    return next(iter(fixedlink.run(study, overrides=overrides, **options).projects.values())).summary


@pytest.mark.parametrize(
    ("benefit", "cost", "doubts", "verdict", "named"),
    [
        (12, 10, [], "build", []),
        (10, 10, [], "do_not_build", []),
        (-1, -5, [], "build", []),
        (12, 0, [], "withheld", []),
        (None, None, [], "withheld", []),
        (12, 10, [Doubt("a", npv=WORTH_MORE)], "build", []),
        (8, 10, [Doubt("a", npv=WORTH_LESS)], "do_not_build", []),
        (8, 10, [Doubt("a", npv=EITHER_WAY), Doubt("b", benefit=(0.9, 1.1))], "withheld", ["a"]),
        (12, 10, [Doubt("a", benefit=(0.9, 1.1))], "build", []),
        (
            12,
            10,
            [Doubt("a", benefit=(0.9, 1.1)), Doubt("b", npv=(-0.01, 0)), Doubt("c", cost=(1, 1.1))],
            "withheld",
            ["a", "c"],
        ),
        (-12, -10, [Doubt("a", benefit=(0.5, 1))], "withheld", ["a"]),
    ],
)
def test_the_rule(benefit, cost, doubts, verdict, named):
    ruling = rule(benefit, cost, doubts)
    assert (ruling.verdict, list(ruling.reasons[1:])) == (verdict, named)


@pytest.mark.parametrize(
    ("overrides", "verdict", "words"),
    [
        ({}, "build", "exceed"),
        ({COST: 800e6}, "do_not_build", "fall short"),
        ({COST: 80}, "withheld", "bypass.cost is 80,"),
        ({"projects.bypass.optimism_bias": 20}, "withheld", "optimism_bias"),
        ({"projects.bypass.optimism_bias": 20, COST: 800e6}, "do_not_build", "fall short"),
        ({"users.private.demand.scale": 1}, "withheld", "a day's trips"),
        ({"users.private.demand.matrix": "yearly.csv"} | NO_LIMITS, "withheld", "a year's trips"),
        ({f"{TYPES}.bypass.speed_kph": 800}, "withheld", "speed_kph is 800"),
        ({COST: 0, "projects.bypass.maintenance_per_year": 0}, "withheld", "no cost"),
        ({f"{TYPES}.street.capacity": 90, "projects.bypass": WIDEN}, "withheld", "link 1 at 6.1 times"),
        ({f"{TYPES}.lane.capacity": 3}, "build", "exceed"),  # the island's jam is no matter to the bypass
    ],
)
def test_a_verdict_is_withheld_only_if_it_could_turn(town, overrides, verdict, words):
    summary = summary_of(town, overrides)
    assert summary["verdict"] == verdict and words in " ".join(summary["verdict_reasons"])


def test_traffic_that_could_not_pass_a_bottleneck_earns_no_verdict(town):
    """The lane's delay is the same in both states, but only an eighth of its traffic could get through."""
    project = {"change": [{"layer": "road", "where": {"id": 3}, "set": {"speed_kph": 40}}]}
    jammed = {f"{TYPES}.lane.capacity": 3, "projects.bypass": project | {"cost": 1e6}}
    benefit = summary_of(town, jammed)["present_benefit"]
    passing = 1.5 * 3 / (400 * 365 / 4000)
    for share, verdict in ((0.99 * passing, "build"), (1.01 * passing, "withheld"), (1.01, "do_not_build")):
        assert summary_of(town, jammed | {COST: share * benefit})["verdict"] == verdict


def test_an_overload_in_a_later_year_counts(town):
    growth = {"base_year": 0, "demand_growth": 0.06, "modelled_years": [35]}
    overrides = {f"appraisal.{key}": value for key, value in growth.items()}
    summary = summary_of(town, overrides | {"projects.bypass": WIDEN | {"cost": 1e9}})
    assert summary["verdict"] == "withheld" and "overloaded in 35" in summary["verdict_reasons"][1]


def test_a_variant_withholds_only_a_verdict_that_it_turns(town):
    close = {f"{TYPES}.bypass.speed_kph": 50, "projects.bypass.maintenance_per_year": 0, COST: 1e6}
    results = fixedlink.run(town, overrides=close, robustness=True)
    assert results.projects["bypass"].summary["verdict"] == "build"
    benefits = results.tables["robustness"]["npv"].dropna() + 1e6
    marginal = close | {COST: float(benefits.min() + benefits.iloc[0]) / 2}
    assert summary_of(town, marginal)["verdict"] == "build"
    summary = summary_of(town, marginal, robustness=True)
    assert summary["verdict"] == "withheld" and "changes its sign" in summary["verdict_reasons"][1]


def test_a_cost_within_the_numerical_error_of_the_benefit(town):
    plain = {"projects.bypass.maintenance_per_year": 0}
    summary = summary_of(town, plain | {COST: summary_of(town)["present_benefit"] * (1 - 1e-15)})
    assert summary["verdict"] == "withheld" and "numerical error" in summary["verdict_reasons"][1]


def test_a_joint_project_shares_its_parts_doubts(town):
    others = {"projects.nothing.cost": 1e6, "projects.both.together": ["bypass", "nothing"]}
    projects = fixedlink.run(town, overrides=others | {"projects.bypass.optimism_bias": 20}).projects
    verdicts = {name: project.summary["verdict"] for name, project in projects.items()}
    assert verdicts == {"bypass": "withheld", "nothing": "do_not_build", "both": "withheld"}


CALLS = []


def _doubting(log):
    CALLS.append(log)
    log.doubt(Doubt("Odd.", benefit=(0.5, 2.0)))


def test_a_doubt_survives_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FIXEDLINK_CACHE", str(tmp_path))
    monkeypatch.setenv("FIXEDLINK_CACHE_GIB", "1")
    logs = Log(), Log()
    with use_cache(True):
        for log in logs:
            remembered(_doubting, log=log)
    assert len(CALLS) == 1 and logs[1].doubts == logs[0].doubts == [Doubt("Odd.", benefit=(0.5, 2.0))]


@pytest.mark.parametrize(("cost", "verdict"), [(80, "withheld"), (80e6, "build")])
def test_every_view_shows_the_same_verdict(town, tmp_path, cost, verdict):
    fixedlink.run(town, tmp_path, overrides={COST: cost}, maps=[])
    results, console = fixedlink.load(tmp_path), Console(file=io.StringIO())
    terminal.show(results, tmp_path, console)
    sheet = openpyxl.load_workbook(tmp_path / "results.xlsx")["Summary"]
    swept = fixedlink.sweep(town, tmp_path / "sweep", overrides={COST: cost, "sweep.budget": 1e9}, workers=0)
    views = [
        *((folder / "report.html").read_text(encoding="utf-8") for folder in (tmp_path, tmp_path / "sweep")),
        console.file.getvalue(),
        results._repr_html_(),
        str(list(sheet.values)),
    ]
    for text in views:
        assert ("Verdict withheld" in text) == ("bypass.cost is 80," in text) == (verdict == "withheld")
        assert ("Worth building" in text) == (verdict == "build")
    assert ("Build bypass" in views[1]) == (verdict == "build")
    stored = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))["projects"]["bypass"]
    found = [stored, swept.summary["design"], swept.summary["verdicts"]["bypass"]]
    assert {*(each["verdict"] for each in found), *swept.tables["runs"]["verdict"]} == {verdict}


def test_the_workbook_of_a_study_that_names_no_currency(tmp_path):
    fixedlink.run(ANSWERS / "closed_preload" / "study.toml", tmp_path, maps=[])
    sheet = openpyxl.load_workbook(tmp_path / "results.xlsx")["Summary"]
    assert "In the study's currency, as" in sheet["A2"].value


def test_building_nothing_is_withheld_if_a_candidate_is_in_doubt(town):
    overrides = {"projects.bypass.optimism_bias": 20, "sweep.budget": 1e12}
    design = fixedlink.sweep(town, overrides=overrides, workers=0).summary["design"]
    assert (design["best"], design["verdict"]) == ([], "withheld")


def on_link(link, **keys):
    return {"change": [{"layer": "road", "where": {"id": link}, "set": keys}]}


def test_a_false_gain_of_local_traffic_earns_no_verdict(town):
    shut = {"close": [{"layer": "road", "where": {"id": 1}}], "cost": 20e6}
    keys = {f"{TYPES}.street.preload_share": 0.5, f"{TYPES}.street.speed_kph": 20, "projects.bypass": shut}
    results = fixedlink.run(town, overrides=keys | {"baseline.build": ["bypass"]})
    summary = results.projects["bypass"].summary
    assert summary["npv"] > 0 > summary["user_benefit"]["private"]
    assert summary["verdict"] == "withheld" and "the gain is false" in summary["verdict_reasons"][1]
    assert not [note for note in results.notes if "carry no traffic" in note.text]


def test_other_equilibria_withhold_a_verdict_that_needs_the_wider_impact():
    keys = {
        "economy.trade_cost": "freight",
        "economy.monopolistic.goods": 5.5,
        "economy.elasticities.origins": 6,
    }
    keys |= {"projects.no_toll": on_link(6, speed_kph=90) | {"cost": 1e6}}
    summary = summary_of(CHAIN, keys)
    direct, whole = 1e6 * summary["bcr"], 1e6 * summary["bcr_with_wider"]
    assert 1.1 * direct < whole < 1.9 * direct
    for cost, verdict in ((0.9 * direct, "build"), (1.05 * direct, "withheld"), (3 * direct, "do_not_build")):
        found = summary_of(CHAIN, keys | {"projects.no_toll.cost": cost})
        assert found["verdict"] == verdict
        assert ("more than one equilibrium" in str(found["verdict_reasons"])) == (verdict == "withheld")


def test_an_unstable_base_year_could_turn_any_verdict():
    simple(Agents(varieties=np.full(2, 5.0)), 2, 2, own_use=0.5, decay=1.0, log=(log := Log()))
    assert [doubt.npv for doubt in log.doubts if "unstable" in doubt.text] == [EITHER_WAY]


def test_a_wider_impact_out_of_all_proportion_earns_no_verdict():
    summary = summary_of(CHAIN, {"projects.no_toll": on_link(6, speed_kph=90) | {"cost": 3e8}})
    assert summary["bcr"] < 0.1 and summary["bcr_with_wider"] > 1
    assert summary["verdict"] == "withheld" and "rests on the iceberg" in summary["verdict_reasons"][1]


def test_a_toll_under_an_iceberg_is_doubted_only_after_a_baseline():
    free = {"projects.no_toll": on_link(6, toll_per_km=0) | {"cost": 1e6}}
    for baseline, doubted in (({}, False), ({"baseline": on_link(6, speed_kph=120)}, True)):
        assert ("may be spurious" in str(fixedlink.run(CHAIN, overrides=free | baseline).notes)) == doubted


def test_plants_with_no_network():
    study, terms = ROOT / "examples/westin/b_spatial_price.toml", {"discount_rate": 0, "operating_years": 10}
    plain = summary_of(study)
    assert plain["verdict"] == "withheld" and "[appraisal]" in plain["verdict_reasons"][0]
    for years, verdict in ((5, "build"), (20, "do_not_build"), (1e-5, "withheld")):
        cost = years * plain["annual_benefit"]
        assert summary_of(study, {"appraisal": terms, "projects.cut.cost": cost})["verdict"] == verdict


@pytest.mark.parametrize("kind", ["static", "foresight"])
def test_what_is_asserted_is_what_the_shock_brings_with_no_works(kind, tmp_path):
    study = shutil.copytree(ROOT / f"tests/interface/stored/format_1_{kind}", tmp_path / "s") / "study.toml"
    shock = [{"multiply": 1.01}]
    works = summary_of(study)
    assert works["asserted"] is None and works["works_alone"] is None
    results = fixedlink.run(study, overrides={"projects.link.productivity": shock})
    both = results.projects["link"].summary
    alone = summary_of(study, {"projects.link": {"productivity": shock}})
    assert both["works_alone"] == pytest.approx({key: works[key] for key in both["works_alone"]}, rel=1e-5)
    assert both["asserted"]["keys"] == ["productivity"] and alone["works_alone"]["annual_benefit"] == 0
    for key in ("wider_impact", "annual_benefit"):
        assert both["asserted"][key] == pytest.approx(alone[key], rel=1e-4)
    labels = [row.label for row in sections.benefit_account(read_appraisal(both), "").rows]
    assert "  of which asserted, with no works" in labels
    page = render_page(results, {})
    assert page.index("productivity, which is asserted") < page.index("Net present value (NPV)")

    factor = (works["present_benefit"] + both["present_benefit"]) / 2 / works["present_cost"]
    dear = {"projects.link.productivity": shock, "projects.link.cost": factor * cost_in(study)}
    resting = summary_of(study, dear)
    assert resting["npv"] > 0 > resting["works_alone"]["npv"]
    assert resting["verdict"] == "withheld" and "asserts productivity" in " ".join(resting["verdict_reasons"])


@pytest.mark.slow
def test_the_works_alone_have_no_shock_in_an_early_phase_either():
    study = ROOT / "tests/interface/stored/format_1_static/study.toml"
    later = {"change": [{"layer": "road", "where": {"id": 1}, "set": {"capacity": 80}}], "cost": 1e5}
    keys = {"projects.later": later | {"construction_years": [2033, 2034]}, "appraisal.discount_year": 2030}
    keys |= {"projects.both.together": ["link", "later"]}
    plain, shocked = (
        fixedlink.run(study, overrides=keys | shock).projects["both"].summary
        for shock in ({}, {"projects.link.productivity": [{"multiply": 1.01}]})
    )
    assert shocked["works_alone"]["npv"] == pytest.approx(plain["npv"], rel=1e-6)


def cost_in(study):
    return fixedlink.read(study).study.projects["link"].cost


@pytest.mark.slow
def test_the_demos_terms_of_trade_are_named_and_a_verdict_that_needs_them_says_so():
    study, coarse = ROOT / "examples/oresund/study.toml", {"zones.count": 15}
    summary = summary_of(study, coarse)
    assert (summary["verdict"], len(summary["verdict_reasons"])) == ("build", 1)
    assert "a gain at foreigners' cost" in str(sections.benefit_account(read_appraisal(summary), "SEK"))
    dear_funds = {"appraisal.cost_of_public_funds": 0.99 * summary["bcr_with_wider"]}
    marginal = summary_of(study, coarse | dear_funds)
    assert marginal["verdict"] == "build" and "foreigners' cost" in marginal["verdict_reasons"][-1]
