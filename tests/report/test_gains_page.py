"""What the page says of who gains and who uses the road, on the corridor that is worked by hand."""

from dataclasses import replace

import geopandas as gpd
import pytest

import fixedlink
from fixedlink.report import gains, link_users
from fixedlink.report.page import render_page
from fixedlink.rounding import money
from tests.gis.files import write_boxes, write_points
from tests.gis.test_maps import road
from tests.report.test_page import Page
from tests.study.generated import write_conventional, write_coupled
from tests.study.test_commuting import EVERYTHING
from tests.study.test_gains import ROADS, TRIPS, TYPES, WORKS, ZONES


@pytest.fixture
def corridor(tmp_path):
    return write_conventional(tmp_path, ROADS, ZONES, TRIPS, "currency = 'EUR'" + TYPES)


def test_a_study_with_no_economy_and_no_regions_says_who_gains(corridor):
    results = fixedlink.run(corridor, overrides=WORKS)
    text = Page(results).text
    for words in (
        "Of 4 zones, 2 gain and 2 lose. Zone “A” gains most: 1.41 thousand EUR a year.",
        "Zone “C” loses most: 200 EUR a year.",
        "populations are not known",
        "The user benefit is 2.42 thousand EUR a year. Trips that save under a minute gain 50.0 EUR (2.1%).",
        "Trips that save 5 minutes or more gain 2.82 thousand EUR (117%).",
        "Trips that take longer lose 450 EUR.",
        "Who uses it?",
        "The largest flow is between zones “A” and “B”: 44.4% of the “private” traffic there.",
        "private 2,250 A ↔ B 1,000 44.4% B ↔ C 600 26.7% C ↔ D 450 20.0% A ↔ D 200 8.9%",
    ):
        assert words in text
    bars = gains.gain_charts(results.projects["p"], "EUR")["time_savings"].bars
    assert [(bar.label, bar.text) for bar in bars] == [
        ("Saves 10 to 30 minutes", "+2,500"),
        ("Saves 5 to 10 minutes", "+317"),
        ("Saves under 1 minute", "+50"),
        ("Loses 5 to 10 minutes", "-450"),
    ]


def test_regions_with_no_economy_are_mapped_stored_and_redrawn(corridor, tmp_path):
    write_boxes(tmp_path / "regions.shp", [(-5, -5, 15, 5), (15, -5, 45, 5)], region=["<i>west", "middle"])
    write_points(tmp_path / "zones.shp", list(ZONES.values()), zone=list(ZONES), population=[100, 20, 30, 0])
    keys = {
        "regions": {"file": "regions.shp", "id": "region"},
        "projects.p.select_links": [{"layer": "road", "where": {"id": 3}}],
    }
    fixedlink.run(corridor, tmp_path / "out", overrides=WORKS | keys)
    maps = {"welfare", "zone_benefits", "zone_benefits_per_head", "select_link"}
    assert maps <= {path.stem for path in (tmp_path / "out/p").glob("*.png")}
    page = Page(fixedlink.load(tmp_path / "out"))
    assert "“<i>west” gains most: 1.41 thousand EUR a year." in page.text
    assert "<i>west +1,408 +14.1 middle +1,075 +21.5" in page.text
    assert "outside the regions have −66.7 EUR a year" in page.text
    assert "Who uses the selected links?" in page.text


def test_with_an_economy_a_regions_gain_has_its_private_trips(tmp_path):
    project = fixedlink.run(write_coupled(tmp_path, 1)).projects["link"]
    best = project.regions.loc[project.regions["total_benefit"].idxmax()]
    (table,) = gains.regional_tables(project, "")
    assert [head.split(",")[0] for head in table.heads[:3]] == ["EV", "Private trips", "Total"]
    ev, private = gains.gain_charts(project, "")["region_totals"].bars[0].spans
    assert table.rows[0].label == best["region"]
    assert (private.start, private.end / ev.end) == pytest.approx(
        (ev.end, best["total_benefit"] / best["ev"])
    )


def test_rises_and_falls_name_each_road_once_and_fall_back_on_layer_and_id():
    links = road([100, 100, 100, 100], [400, 300, 50, 100])
    links["link_id"] = [1, 1, 2, 2, 3, 3, 4, 4]
    assert [row.label for row in link_users.link_change_table(links).rows] == ["road 1", "road 2", "road 3"]
    links["name"] = ["E20"] * 4 + [None] * 4
    rows = link_users.link_change_table(links).rows
    assert [(row.label, *row.cells) for row in rows] == [
        ("E20 (road 1)", "100", "400", "+300"),
        ("road 3", "100", "50", "-50"),
    ]


def test_the_page_calls_regions_by_their_names_and_says_where_people_work(tmp_path):
    study = write_coupled(tmp_path)
    regions = gpd.read_file(tmp_path / "regions.shp")
    names = {"west": "<i>Avon", "middle": "Newport", "east": "Newport"}
    regions.assign(called=regions["region"].map(names)).to_file(tmp_path / "regions.shp")
    rows = "region,residents,jobs\nwest,900,700\nmiddle,500,800\neast,700,600\n"
    (tmp_path / "workers.csv").write_text(rows, encoding="utf-8")
    results = fixedlink.run(study, overrides=EVERYTHING | {"regions.name": "called"})
    project, text = results.projects["link"], Page(results).text
    assert project.regions.set_index("region")["name"].to_dict() == names
    assert set(project.tables["commuting"].origin) == set(names)
    for words in ("<i>Avon to Newport (east)", "<i>Avon → Newport (middle)", ", <i>Avon +"):
        assert words in text
    moved = (project.regions.jobs_after - project.regions.jobs_before).abs().sum() / 2
    assert round(moved) == 1 and "On balance, 1 job moves from one region to another." in text
    assert (
        f"raises output by {money(project.tables['agglomeration'].from_costs.sum(), results.currency)}"
        in text
    )
    with pytest.raises(fixedlink.InputError, match="no column 'caled'"):
        fixedlink.read(study, {"regions.name": "caled"})


def test_hundreds_of_regions_are_listed_but_not_printed(results):
    made = results()
    many = made.projects["bridge"].regions.iloc[[0, 1] * 40].assign(region=[f"R{k}" for k in range(80)])
    made.projects["bridge"] = replace(made.projects["bridge"], regions=many.reset_index(drop=True))
    html = render_page(made, {})
    assert '<details class="unprinted"><summary>Every region (80)' in html and ">R79<" in html
