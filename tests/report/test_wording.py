"""The client's text has no key and no advice on one, and names no best option that cannot be ranked."""

import ast
import re
from pathlib import Path

import pytest

import fixedlink
from fixedlink.report import page, sections
from fixedlink.report.contents import contents_of
from fixedlink.report.options import Option, word_best_option
from fixedlink.report.wording import for_client
from fixedlink.results.summary import appraisal_of
from tests.interface.studies import write_study
from tests.report.reading import client_text, modellers_words


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        (
            "The sample could move the NPV by 1.25 million. Raise solver.pairs.",
            "The sample could move the NPV by 1.25 million.",
        ),
        (
            "appraisal.discount_rate is 0.35, which is 35% a year. For 3.5%, write 0.035.",
            "The discount rate is 0.35, which is 35% a year.",
        ),
        (
            "Project a_1: half is wider choice. It rests on choice.route_spread: try other values.",
            "“The bypass”: half is wider choice. It rests on the sharpness of route choice.",
        ),
        (
            "Counts are met poorly. Aim for under 30%. fit_counts.csv shows which are off.",
            "Counts are met poorly.",
        ),
        (
            "With more zones (zones.count = 9), it turns.",
            "With more zones (the number of zones set to 9), it turns.",
        ),
        (
            "Run 3: zones.shp, row 4, has no weight. Its trips vanish.",
            "Run 3: zones.shp, row 4, has no weight. Its trips vanish.",
        ),
        ("It asserts barrier_kept, on trust.", "It asserts a change in the border barrier, on trust."),
    ],
)
def test_a_message_keeps_its_finding_and_loses_its_advice(message, shown):
    assert for_client(message, {"a_1": "The bypass"}) == shown


def messages():
    """Yield the text of each warning and doubt that the package writes in place, with x for what varies."""
    for file in Path(fixedlink.__file__).parent.rglob("*.py"):
        if file.name == "assign.py" or "draft" in file.parts:  # which write no report
            continue
        for call in ast.walk(ast.parse(file.read_bytes())):
            if (
                isinstance(call, ast.Call)
                and re.search(r"(^Doubt|\.warn)$", ast.unparse(call.func))
                and call.args
            ):
                parts = getattr(call.args[0], "values", call.args[:1])
                yield "".join(part.value if isinstance(part, ast.Constant) else "x" for part in parts)


def test_no_warning_of_the_package_reaches_the_client_with_a_key_or_advice():
    found = [text for text in messages() if modellers_words(text)]
    assert len(found) > 60
    assert [(text, left) for text in map(for_client, found) if (left := modellers_words(text))] == []


def best(*options):
    text = word_best_option([Option(*option) for option in options], "EUR")
    return " ".join([text.answer, text.reason, *text.caveats])


def test_the_best_option_by_hand():
    small, large, free = ("Small", 3e6, False), ("Large", 5e6, False), ("Free", 9e9, True, "it has no cost")
    assert best(small, large, free) == (
        "Best option: Large. Its benefits exceed its costs by 5.00 million EUR, after discounting. That is "
        "2.00 million EUR more than for the next best, “Small”. “Free” is not ranked, since it has no cost."
    )
    assert best(("Poor", -1e6, False), free).startswith("Best option: build nothing.")
    assert "Its works alone would come first" in best(small, ("Bold", 9e6, False, "it asserts", 4e6))
    assert "“Odd” is withheld, so it may be better" in best(large, ("Odd", 1e6, True))
    for options in (
        [small, ("Odd", 5e6, True)],
        [("Poor", -1e6, False), ("Odd", -2e6, True)],
        [free, free],
        [("A", None, True, "no NPV"), ("B", None, True, "no NPV")],
        [(*small, "", None, 2030), (*large, "", None, 2035)],
    ):
        assert best(*options).startswith("No option can be named best.")


def test_a_page_with_uncosted_asserted_and_doubted_projects(tmp_path):
    link = {"build": ["link"], "cost": 5e6, "construction_years": [2030, 2031]}
    projects = {
        "link": link | {"title": "The <i>road</i>", "description": "A toll road between the towns."},
        "bold": link | {"productivity": [{"multiply": 1.05}]},
        "free": {"change": [{"layer": "road", "where": {"id": 1}, "set": {"speed_kph": 120}}]},
        "odd": link | {"optimism_bias": 20},
    }
    results = fixedlink.run(
        write_study(tmp_path, "static"),
        overrides={
            "projects": projects,
            "appraisal.discount_year": 2030,
            "appraisal.operating_years": 30,
            "network.link_types.new.capacity": 100,
        },
    )
    npv = {name: project.summary["npv"] for name, project in results.projects.items()}
    assert min(npv["bold"], npv["free"]) > npv["link"] > 0
    html = page.render_page(results, {})
    text = client_text(html)
    assert "Best option: The <i>road</i>." in text and "<i>road" not in html
    first = text[: text.index("Is it worth building?")]
    for words in (
        "A toll road between the towns.",
        "It changes the speed of some road links.",
        "“bold” is not ranked, since it asserts a change in productivity",
        "“free” is not ranked, since the study gives it no cost",
        "Worth building, for its works alone.",
        "The allowance for optimism bias (odd) is 20",
    ):
        assert words in first
    assert re.search(r"free \(not ranked\) \S+ \S+ not costed –", first)
    assert modellers_words(text) == []
    assert "projects.odd.optimism_bias is 20" in html and "give projects.free.cost" in html


def test_a_closure_is_told_by_the_day_and_fuel_is_in_the_account(tmp_path):
    slow = {"days": 10, "change": [{"layer": "road", "where": {"id": 1}, "set": {"speed_kph": 25}}]}
    fuel = {"litres_per_100km": {"20": 40, "80": 25}, "price": 1.5, "tax": 0.5}
    results = fixedlink.run(
        write_study(tmp_path, "none"),
        overrides={"projects.works": slow, "fuel.truck": fuel, "appraisal.discount_year": 2030},
    )
    text = client_text(page.render_page(results, {}))
    assert (
        "For 10 days, it changes the speed of some road links. No verdict: it is temporary. It costs" in text
    )
    assert "“works” is not ranked, since it is temporary" in text
    rows = sections.benefit_account(appraisal_of(results.projects["link"]), "").rows
    last = [row.label for row in rows].index("Direct benefit")
    *parts, direct = (float(row.cells[0].replace(",", "")) for row in rows[: last + 1])
    assert all(parts[-2:]) and sum(parts) == pytest.approx(direct, rel=1e-3)


def test_the_contents_follow_the_sections_even_one_with_no_short_name():
    main = (
        '<article id="project-1" class="x" data-title="A &amp; B">'
        '<section id="finance-1">\n<h2>Tolls?</h2></section>'
        '<section id="noise-1"><h2>How <b>loud</b>? <small>A</small></h2></section></article>'
        '<section id="trust"><h2>Trust?</h2></section>'
    )
    assert [(link.target, link.label, link.kind) for link in contents_of(main)] == [
        ("project-1", "A & B", "project"),
        ("finance-1", "Finance", "within"),
        ("noise-1", "How loud?", "within"),
        ("trust", "Trust", ""),
    ]


def test_a_message_about_a_whole_class_or_project_opens_with_its_name():
    assert for_client("users.private: it gives up trips.") == "The user class “private”: it gives up trips."
    assert for_client("projects.m74: lines end.", {"m74": "The M74"}) == "The project “The M74”: lines end."
