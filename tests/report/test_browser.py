"""The written report.html, used in headless Chromium as a reader would."""

import os
import re
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from playwright.sync_api import expect

import fixedlink
from benchmarks.report import PAINTED, chromium, find_chromium
from fixedlink.errors import Log
from fixedlink.report import writer

pytestmark = pytest.mark.slow

NAMES = ("<script>", "</script><img src=x onerror=alert(1)>")
# One link, 20 km from west to east through the middle of the map: each way, at the peak and at night.
LINKS = {
    "link_id": "<b>7</b>",
    "layer": "road",
    "type": "motorway",
    "from_node": [0, 0, 1, 1],
    "to_node": [1, 1, 0, 0],
    "period": ["peak", "night"] * 2,
    "length_km": 20.0,
    "works": "changed",
    "capacity_before": 1000.0,
    "capacity": 2000.0,
    "preload_before": [300.0, 30.0] * 2,
    "preload": [200.0, 20.0] * 2,
    "flow_before": [800.0, 100.0, 500.0, 170.0],
    "flow_after": [1000.0, 150.0, 1100.0, 280.0],
    "time_before": [0.5, 0.25, 0.4, 0.25],
    "time_after": [0.2, 0.2, 0.3, 0.2],
    "vehicles_per_day_before": [1000.0, 200.0, 900.0, 245.0],
    "vehicles_per_day_after": [3000.0, 400.0, 2900.0, 489.0],
    "vehicles_per_day_before_car": [700.0, 200.0, 700.0, 245.0],
    "vehicles_per_day_after_car": [2900.0, 400.0, 2850.0, 489.0],
    "vehicles_per_day_before_truck": [300.0, 0.0, 200.0, 0.0],
    "vehicles_per_day_after_truck": [100.0, 0.0, 50.0, 0.0],
}


@pytest.fixture(scope="module")
def browser():
    if not find_chromium():
        (pytest.fail if "CI" in os.environ else pytest.skip)("needs chromium on the PATH")
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def demo(browser):
    return fixedlink.run(
        Path(__file__).parents[2] / "examples/oresund/study.toml", overrides={"zones.count": 15}
    )


@pytest.fixture(scope="module")
def strait(demo):
    """The demo's account, with a link and two regions whose figures are known."""
    line = shapely.LineString([(490_000, 6_100_000), (510_000, 6_100_000)])
    links = gpd.GeoDataFrame(LINKS, geometry=[line, line, line.reverse(), line.reverse()], crs=25833)
    regions = gpd.GeoDataFrame(
        {"region": NAMES, "income": 1e10, "ev": [-26e6, 52e6], "ev_percent": [-0.26, 0.52]},
        geometry=[shapely.box(x, 6_090_000, x + 15_000, 6_110_000) for x in (485_000, 500_000)],
        crs=25833,
    ).assign(population=[0, 1e5], ev_per_head=[np.nan, 520])
    project = replace(demo.projects["bridge"], links=links, regions=regions)
    return replace(demo, projects={"bridge": project}, outlines=regions.geometry)


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    def written(results):
        folder = tmp_path_factory.mktemp("report") / "out"
        writer.write(results, folder, Log())
        return folder / "report.html"

    return written


@pytest.fixture(scope="module")
def strait_file(strait, write):
    return write(strait)


class Reader:
    def __init__(self, page, place=0, kind="traffic"):
        self.page, self.map = page, page.locator(f".webmap[data-kind={kind}]").nth(place)
        self.canvas, self.tip, self.scale, self.legend = (
            self.map.locator(f".webmap-{part}") for part in ("base", "tip", "scale", "legend")
        )
        self.canvas.scroll_into_view_if_needed()
        expect(self.map).to_have_attribute("data-drawn", "true", timeout=20_000)

    def press(self, *names):
        for name in names:
            self.map.get_by_role("button", name=name, exact=True).click()

    def picture(self):
        self.page.evaluate(PAINTED)
        return hash(self.canvas.evaluate("canvas => canvas.toDataURL()"))

    def spot(self, across=0.5, down=0.5):
        box = self.canvas.bounding_box()
        return {"x": across * box["width"], "y": down * box["height"]}

    def hover(self, across=0.5, down=0.5):
        self.canvas.hover(position=self.spot(across, down))
        return " ".join(self.tip.inner_text().split()) if self.tip.is_visible() else None

    def colour(self, across, down):
        read = "(c, [x, y]) => [...c.getContext('2d').getImageData(x * c.width, y * c.height, 1, 1).data]"
        return tuple(self.canvas.evaluate(read, [across, down])[:3])

    def pixels_per_km(self):
        self.page.evaluate(PAINTED)
        length, unit = self.scale.inner_text().split()
        return self.scale.bounding_box()["width"] / float(length) * {"km": 1, "m": 1000}[unit]


@pytest.fixture
def read(browser):
    """Opens a report. Any error, dialogue or request for another file fails the test."""
    contexts, faults = [], []

    def opened(file, kind="traffic", **device):
        contexts.append(browser.new_context(offline=True, **device))
        page = contexts[-1].new_page()
        allowed = (file.as_uri(), "data:")
        page.on("request", lambda request: request.url.startswith(allowed) or faults.append(request.url))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error.message))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.goto(file.as_uri())
        return Reader(page, kind=kind)

    yield opened
    for context in contexts:
        context.close()
    assert faults == []


def test_every_view_of_the_demo_is_a_different_map(demo, write, read):
    reader = read(write(demo))
    pictures = []
    for show, options in {
        "Traffic": ("Before", "After", "Change"),
        "Volume / capacity": ("Before", "After", "Change"),
    }.items():
        for option in options:
            reader.press(show, option)
            pictures.append(reader.picture())
    assert len(set(pictures)) == 6
    reader.press("Traffic", "Before")
    assert reader.picture() == pictures[0]
    other = Reader(reader.page, 1)
    assert other.picture() != pictures[2]


def test_hovering_shows_the_links_figures(strait_file, read):
    reader = read(strait_file)
    tip = reader.hover()
    assert tip.startswith("Link <b>7</b> road · motorway · 20 km · changed link")
    assert "All, both ways 2,345 6,789 +4,444 car 1,845 6,639 +4,794 truck 500 150 −350" in tip
    assert "Minutes 30.0 18.0 −12.0 % of capacity 110.0 65.0 −45.0" in tip
    assert reader.hover(down=0.3) is None
    reader.press("Volume / capacity")
    reader.map.get_by_label("Period", exact=True).select_option(label="night")
    assert "% of capacity 20.0 15.0 −5.0" in reader.hover()


def test_colours_follow_the_figures(strait_file, read):
    reader = read(strait_file)
    orange, blue = (0xD5, 0x5E, 0x00), (0x00, 0x72, 0xB2)
    assert reader.colour(0.5, 0.5) == orange
    reader.map.get_by_label("Vehicle", exact=True).select_option(label="truck")
    assert reader.colour(0.5, 0.5) == blue
    reader.press("Volume / capacity", "Before")
    sample = reader.legend.get_by_text("100 to 120%").locator("i")
    expect(sample).to_have_css("border-top-color", f"rgb{reader.colour(0.5, 0.5)}")
    reader = Reader(reader.page, kind="gains")
    # Half the largest gain, as a loss, is half way down the brown side, between its hatches.
    assert pytest.approx((0xDF, 0xC2, 0x7D), abs=2) in [reader.colour(x, 0.3) for x in (0.3, 0.304)]
    assert reader.colour(0.7, 0.3) == (0x01, 0x85, 0x71)


def test_a_region_named_script_shows_as_text(strait, strait_file, read):
    reader = read(strait_file)
    for name in NAMES:
        assert name in reader.page.locator("body").inner_text()
    reader = Reader(reader.page, kind="gains")
    money = strait.currency
    figures = f"Gain a year Share of income −0.26% Total, {money} −26 m Per head, {money} –"
    assert reader.hover(0.3, 0.3) == f"{NAMES[0]} {figures}"
    assert re.fullmatch(rf"{re.escape(NAMES[1])} .* \+52 m .* \+520", reader.hover(0.7, 0.3))


def test_the_scale_bar_measures_the_link(strait_file, read):
    reader = read(strait_file)
    reader.press("Zoom out")
    half = 10 * reader.pixels_per_km() / reader.canvas.bounding_box()["width"]
    assert "20 km" in reader.hover(0.5 + half)
    assert reader.hover(0.5 + half + 0.03) is None


def test_buttons_keys_and_mouse_move_the_map(strait_file, read):
    reader = read(strait_file)
    start, mouse = reader.pixels_per_km(), reader.page.mouse
    reader.press("Zoom in")
    assert reader.pixels_per_km() == pytest.approx(2 * start, rel=0.01)
    reader.canvas.press("-")
    assert reader.pixels_per_km() == pytest.approx(2 * start / 1.5, rel=0.01)
    reader.canvas.press("ArrowUp")
    assert reader.hover() is None
    reader.canvas.press("Home")
    reader.canvas.press("Enter")
    expect(reader.tip).to_contain_text("6,789")

    reader.hover()
    reader.page.keyboard.down("Control")
    mouse.wheel(0, -240)
    reader.page.keyboard.up("Control")
    expect(reader.tip).to_be_hidden()
    assert reader.pixels_per_km() == pytest.approx(2 * start, rel=0.01)
    mouse.down()
    reader.hover(down=0.7)
    mouse.up()
    assert reader.hover() is None
    assert "6,789" in reader.hover(down=0.7)


def test_on_a_phone_a_tap_shows_figures_and_a_pinch_zooms(strait_file, read):
    phone = {"viewport": {"width": 375, "height": 700}, "device_scale_factor": 2, "has_touch": True}
    reader = read(strait_file, **phone)
    reader.canvas.tap()
    expect(reader.tip).to_contain_text("6,789")
    assert reader.page.evaluate("document.documentElement.scrollWidth") <= 375
    reader = Reader(reader.page, kind="gains")
    reader.canvas.tap(position=reader.spot(0.7, 0.4))
    expect(reader.tip).to_contain_text(NAMES[1])

    start, box = reader.pixels_per_km(), reader.canvas.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    screen = reader.page.context.new_cdp_session(reader.page)
    for kind, gap in (("touchStart", 30), ("touchMove", 60), ("touchMove", 90), ("touchEnd", 0)):
        fingers = [{"x": x + side * gap, "y": y} for side in (-1, 1) if gap]
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    assert reader.pixels_per_km() == pytest.approx(3 * start, rel=0.01)


def changed(results, **tables):
    return replace(results, projects={"bridge": replace(results.projects["bridge"], **tables)}, outlines=None)


def test_links_on_a_plans_own_grid_without_regions(strait, write, read):
    links = strait.projects["bridge"].links.set_crs(None, allow_override=True)
    reader = read(write(changed(strait, links=links, regions=None)))
    assert "6,789" in reader.hover()
    expect(reader.page.get_by_role("button", name="By region")).to_have_count(0)


def test_regions_that_are_points_and_links_without_shapes(strait, write, read):
    project = strait.projects["bridge"]
    links = pd.DataFrame(project.links.drop(columns="geometry"))
    reader = read(
        write(changed(strait, links=links, regions=project.regions.set_geometry(project.regions.centroid))),
        "gains",
    )
    assert reader.hover(across=0.04).startswith(NAMES[0])
    expect(reader.map.get_by_role("button", name="Before")).to_have_count(0)


def test_zones_can_be_switched_on_and_pointed_at(strait, write, read):
    centroids = [(495_000, 6_105_000), (500_000, 6_100_000)]
    zones = {"zone": ["a", NAMES[1]], "weight": [np.nan, 1234.0], "places": [0, 3]}
    spokes = [[centroids[1], (505_000, 6_100_000)], [centroids[0], (495_000, 6_100_000)], [centroids[1]] * 2]
    tables = {
        "zones": gpd.GeoDataFrame(zones, geometry=shapely.points(centroids), crs=25833),
        "connectors": gpd.GeoDataFrame(
            {"zone": [NAMES[1], "a", NAMES[1]]}, geometry=shapely.linestrings(spokes), crs=25833
        ),
    }
    project = strait.projects["bridge"]
    reader = read(write(replace(strait, projects={"bridge": replace(project, tables=tables)})))
    plain = reader.picture()
    reader.press("Zones")
    assert reader.picture() != plain
    assert reader.hover() == f"{NAMES[1]} Zone Weight 1,234 Places 3 Connectors 2"
    reader.press("Zones")
    assert reader.picture() == plain
