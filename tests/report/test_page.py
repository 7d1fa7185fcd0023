"""Every kind of study gives a page, which says what its figures say."""

import re
from base64 import b64decode
from dataclasses import replace
from html.parser import HTMLParser
from io import BytesIO

import numpy as np
import pandas as pd
import pytest

import fixedlink
from fixedlink.errors import Note
from fixedlink.gis.draw import encode_png
from fixedlink.report import charts, figures, page, page_maps, sections
from fixedlink.report.page import render_page
from fixedlink.report.verdict import word_verdict
from fixedlink.results.summary import read_appraisal
from tests.study.generated import write_conventional, write_coupled
from tests.study.test_agents import TYPES
from tests.study.test_skims import write_matrix_study

APPRAISAL = {"discount_rate": 0.04, "operating_years": 30, "discount_year": 2030}
HOSTILE = '</svg><blink a="$\\nosuch$">{{ 6 * 7 }} Malmö'


class Page(HTMLParser):
    def __init__(self, results, maps=None):
        super().__init__()
        self.tags, self.addresses, self.words = [], [], []
        self.feed(page.render_page(results, maps or {}))
        self.text = " ".join(" ".join(self.words).split())
        assert not re.search(r"\b(nan|inf)\b|\bNone\b(?!\.)", self.text)
        assert all(address.startswith(("#", "data:")) for address in self.addresses)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for key, value in attributes if key in ("src", "href")]
        assert not any(
            re.search(r"\bnan|\binf\b", value) for key, value in attributes if key in ("d", "x", "width")
        )

    def handle_data(self, data):
        if self.tags and self.tags[-1] not in ("script", "style"):
            self.words.append(data)


@pytest.fixture(scope="module")
def several(tmp_path_factory):
    keys = {
        "appraisal": APPRAISAL,
        "economy.household_types": TYPES,
        "externalities": {"co2_grams_per_km": 150},
        "projects.link.cost": 1e4,
        "projects.fast": {"cost": 1e4, "change": [{"layer": "rail", "set": {"speed_kph": 120}}]},
        "projects.both": {"together": ["link", "fast"]},
    }
    return fixedlink.run(write_coupled(tmp_path_factory.mktemp("several"), 1), overrides=keys)


@pytest.fixture
def road(tmp_path):
    settings = "network.link_types.road = { speed_kph = 50, capacity = 1000 }\n"
    zones, trips = {"A": (0, 0), "B": (30, 0)}, [("A", "B", 2e5)]
    return write_conventional(tmp_path, [([(0, 0), (30, 0)], "road")], zones, trips, settings)


def speed(kph):
    return {"projects.p.change": [{"layer": "road", "set": {"speed_kph": kph}}]}


def test_several_projects_are_compared_and_then_the_questions_are_answered_in_order(several):
    text = Page(several).text
    order = [
        "projects compare?",
        "Their interaction",
        "worth building?",
        "who loses?",
        "traffic go?",
        "be trusted?",
    ]
    places = [text.index(words) for words in order]
    assert places == sorted(places)
    assert f"Benefit-cost ratio (BCR) {several.projects['link'].summary['bcr']:,.2f}" in text
    assert "Gain by type of household" in text
    assert re.search(r"Carbon dioxide \S+ (thousand )?tonnes not assessed Accidents not assessed", text)
    listed = several.tables["parameters"][["key", "value", "unit", "basis"]].to_numpy()
    assert all(
        " ".join(f"{key} = {value} {unit} {basis}".split()) in text for key, value, unit, basis in listed
    )
    assert all(words in text for words in [*several.digests.values(), *(note.text for note in several.notes)])


def test_the_charts_add_up_to_the_account(several):
    project = several.projects["link"]
    drawn = charts.project_charts(project, "")
    *steps, total = drawn["waterfall"].bars
    assert steps[-1].label.startswith("Remainder")
    assert steps[-1].spans[0].end == pytest.approx(total.spans[0].end)
    size = {"thousand": 1e3, "million": 1e6, "billion": 1e9}.get(drawn["cash_flow"].unit.split()[0], 1)
    assert size * sum(series.y.sum() for series in drawn["cash_flow"].series) == pytest.approx(
        project.summary["npv"]
    )


def test_bars_start_at_zero_and_keep_the_largest_losses():
    chart = charts._ranked_bars("", pd.Series([*range(1, 39), -2, -12]), "")
    assert [bar.text for bar in chart.bars[-2:]] == ["-2.0", "-12.0"]
    assert chart.note == "The 14 highest and 2 lowest of 40."
    drawn = page.lay_out_chart(chart)
    assert [drawn["zero"], drawn["rows"][0][1][0][:2], drawn["rows"][-1][1][0][:2]] == [24, (24, 76), (0, 24)]


def test_a_conventional_study_with_counts_and_no_appraisal(road):
    (road.parent / "counts.csv").write_text("link_id,count\n1,600\n", encoding="utf-8")
    text = Page(fixedlink.run(road, overrides=speed(100) | {"observed.counts": "counts.csv"})).text
    for words in (
        "No verdict",
        "Wider economic impact not assessed",
        "has no economy",
        "modelled, vehicles a day",
    ):
        assert words in text
    assert "not validated" not in text


def test_a_project_worth_nothing(road):
    text = Page(
        fixedlink.run(road, overrides=speed(50) | {"appraisal": APPRAISAL, "projects.p.cost": 1e6})
    ).text
    assert "Not worth building. The benefit cannot be told from zero" in text
    assert "Internal rate of return (IRR) not defined" in text


def test_a_study_without_a_network(tmp_path):
    text = Page(fixedlink.run(write_matrix_study(tmp_path))).text
    assert all(words in text for words in ("has no network", "Gain by region", "not validated"))


@pytest.mark.parametrize(
    ("npv", "cost", "bcr", "answer"),
    [
        (5, 10, 1.2, "Worth building, on"),
        (5, 10, 0.8, "Worth building only if"),
        (-1, 10, 1.2, "Not worth building, once"),
        (-5, 10, 0.5, "Not worth building, on these"),
        (5, 0, None, "No verdict"),
    ],
)
def test_the_verdict_follows_the_figures(npv, cost, bcr, answer):
    summary = {"npv": npv, "present_cost": cost, "bcr": bcr, "annual_benefit": 1.0}
    assert word_verdict(read_appraisal(summary), "").answer.startswith(answer)


def test_a_variant_that_turns_the_verdict_is_told_beside_it(results):
    rows = [
        ("bridge", "as given", "", 10.0, -1.0, 0.9, 0.0, ""),
        ("bridge", "more zones", "zones.per_region = 6", 12.0, 1.0, 1.1, 20.0, ""),
        ("bridge", "more routes", "", None, None, None, None, "Failed: too slow."),
    ]
    columns = ["project", "variant", "setting", "annual_benefit", "npv", "bcr", "change_percent", "remark"]
    text = Page(replace(results(), tables={"robustness": pd.DataFrame(rows, columns=columns)})).text
    assert text.index("+20.0%, and the NPV changes its sign") < text.index("Net present value (NPV)")
    assert "More routes. Failed: too slow." in text


def test_a_check_that_fails_is_marked():
    (row,) = sections.check_table(
        read_appraisal({"checks": {"walras": {"error": -1e-3, "tolerance": 1e-8}}})
    ).rows
    assert row.cells[-1] == "FAILED"


def test_hostile_names_stay_text(several):
    def rename(frame):
        names = ("region", "origin", "sector", "users", "mode", "household", "stage", "value")
        return frame.assign(
            **{
                name: HOSTILE + frame[name].astype(str)
                for name in names
                if name in frame.select_dtypes(exclude="number")
            }
        )

    project = several.projects["link"]
    frames = {key: rename(getattr(project, key)) for key in ("regions", "trade", "modes")}
    project = replace(project, **frames, tables={key: rename(table) for key, table in project.tables.items()})
    hostile = replace(
        several,
        title=HOSTILE,
        currency=HOSTILE,
        projects={HOSTILE: project, "other": project},
        notes=[Note("warning", HOSTILE)],
        digests={HOSTILE: "ab"},
        tables={key: rename(several.tables[key]) for key in ("parameters", "convergence")},
    )
    shown = Page(hostile)
    assert "blink" not in shown.tags
    assert f"{HOSTILE}west" in shown.text
    figures.project_figures(replace(hostile, currency=""), HOSTILE)["convergence"].savefig(BytesIO())


def test_the_least_needed_maps_are_left_out_of_a_large_page():
    png = encode_png(np.random.default_rng(0).integers(0, 256, (200, 200, 4), np.uint8), 100)
    maps = {"p": dict.fromkeys(["flows_before", "flows_change", "welfare"], png)}
    assert [b64decode(image) for image in page_maps.images(maps, 5 * len(png))["p"].values()] == [png] * 3
    smaller = page_maps.images(maps, 2 * len(png))["p"]
    assert len(smaller) == 3
    assert list(page_maps.images(maps, 2 * len(smaller["welfare"]))["p"]) == ["flows_change", "welfare"]


def test_a_map_that_is_left_out_is_named(results, monkeypatch):
    monkeypatch.setattr(page_maps, "ROOM", 0)
    png = encode_png(np.zeros((2, 2, 4), np.uint8), 100)
    assert "among the results' pictures. Welfare by region." in render_page(
        results(), {"bridge": {"welfare": png}}
    )
