"""The report's maps in headless Chromium: scrolled past, reached by Tab, and printed."""

import struct
from base64 import b64decode
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from playwright.sync_api import expect

from benchmarks.report import PAINTED
from fixedlink.gis.draw import Lettering
from fixedlink.report.page_maps import MAPS
from fixedlink.report.pictures import project_maps, study_maps
from tests.report import test_browser
from tests.report.test_browser import NAMES

pytestmark = pytest.mark.slow
browser, demo, read = test_browser.browser, test_browser.demo, test_browser.read
strait, write = test_browser.strait, test_browser.write

A4_TEXT_PX = round((210 - 2 * 15) / 25.4 * 96)
PHONE = {"viewport": {"width": 375, "height": 700}, "has_touch": True}
CONTROLS = ".webmap :is(button, select, [tabindex]):visible"


@pytest.fixture(scope="module")
def counted(demo):
    """The demo, with a count so that it has a map of residuals too."""
    count = {"lon": [13.0], "lat": 55.6, "held_out": False, "observed": 10.0, "modelled": 9.0, "vehicle": ""}
    return replace(demo, tables=demo.tables | {"fit_counts": pd.DataFrame(count)})


@pytest.fixture(scope="module")
def demo_file(demo, write):
    return write(demo)


def shown(page, kind):
    """Return a project's map, once it is drawn."""
    found = page.locator(f".webmap[data-kind={kind}]").first
    found.locator(".webmap-base").scroll_into_view_if_needed()
    expect(found).to_have_attribute("data-drawn", "true", timeout=20_000)
    return found


def view_of(found):
    found.page.evaluate(PAINTED)
    return hash(found.locator(".webmap-base").evaluate("canvas => canvas.toDataURL()"))


def test_the_wheel_scrolls_the_page_even_after_a_click_and_zooms_only_with_control(demo_file, read):
    page = read(demo_file).page
    found = shown(page, "traffic")
    found.locator(".webmap-base").click()
    view, top = view_of(found), page.evaluate("scrollY")
    page.mouse.wheel(0, 100)
    page.wait_for_function(f"scrollY >= {top + 99}")
    assert view_of(found) == view
    top, bar = page.evaluate("scrollY"), found.locator(".webmap-scale")
    scale = bar.inner_text()
    page.keyboard.down("Control")
    page.mouse.wheel(0, -240)
    expect(bar).not_to_have_text(scale)
    assert page.evaluate("scrollY") == top


def test_one_finger_scrolls_the_page_and_two_move_the_map(demo_file, read):
    page = read(demo_file, **PHONE).page
    found, screen = shown(page, "traffic"), page.context.new_cdp_session(page)

    def swipe(*offsets):
        box = found.locator(".webmap-base").bounding_box()
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        for kind, rise in (
            ("touchStart", 0),
            *(("touchMove", up) for up in (20, 40, 60)),
            ("touchEnd", None),
        ):
            fingers = [] if rise is None else [{"x": x + dx, "y": y - rise} for dx in offsets]
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})

    view, top = view_of(found), page.evaluate("scrollY")
    swipe(-40, 40)
    assert view_of(found) != view
    assert page.evaluate("scrollY") == top
    view = view_of(found)
    swipe(0)
    page.wait_for_function(f"scrollY > {top + 20}")
    assert view_of(found) == view


def test_tab_reaches_every_control_in_order_even_of_maps_that_were_far_off(demo_file, read):
    page = read(demo_file).page
    page.reload()
    expect(page.locator(".webmap-controls:has(button)")).to_have_count(4)
    controls = page.locator(CONTROLS)
    controls.evaluate_all("all => all.forEach((control, place) => (control.dataset.place = place))")
    controls.first.focus()
    reached = []
    for _ in range(5 * controls.count()):
        if (place := page.evaluate("document.activeElement.dataset.place")) is not None:
            reached.append(int(place))
        if len(reached) == controls.count():
            break
        page.keyboard.press("Tab")
    assert reached == list(range(controls.count()))
    labels = "all => all.map((one) => one.tagName == 'BUTTON' ? one.textContent : one.tagName)"
    assert shown(page, "traffic").locator(CONTROLS.removeprefix(".webmap ")).evaluate_all(labels) == [
        *("Traffic", "Volume / capacity", "Before", "After", "Change", "SELECT", "Zones"),
        *("CANVAS", "+", "−", "Project", "All"),
    ]


def test_the_welfare_maps_stand_under_who_gains_and_each_view_is_another(demo, demo_file, read):
    page = read(demo_file).page
    found, views = shown(page, "gains"), []
    expect(page.locator("#gains-1 .webmap[data-kind=gains]")).to_have_count(1)
    for show, gains in (
        ("By region", ("Share of income", "Total", "Per head")),
        ("By zone", ("Total", "Per head")),
    ):
        for name in (show, *gains):
            found.get_by_role("button", name=name, exact=True).click()
            views += [view_of(found)] * (name != show)
    assert len(set(views)) == 5
    found.locator(".webmap-base").press("Enter")
    zone, *words = found.locator(".webmap-tip").inner_text().split()
    rows = demo.projects["bridge"].tables["zone_benefits"].set_index("zone").loc[zone]
    millions = float(words[words.index("m") - 1].replace("−", "-"))
    assert millions == pytest.approx((rows["as_origin"] + rows["as_destination"]).sum() / 2e6, rel=5e-3)


def test_a_link_is_named_and_a_small_loss_can_be_seen(strait, write, read):
    project = strait.projects["bridge"]
    links, regions = project.links.assign(name=NAMES[1]), project.regions.assign(ev_percent=[-1e-4, 0.5])
    page = read(
        write(replace(strait, projects={"bridge": replace(project, links=links, regions=regions)}))
    ).page
    found = shown(page, "traffic")
    found.locator(".webmap-base").hover()
    expect(found.locator(".webmap-tip")).to_contain_text(f"{NAMES[1]}Link <b>7</b> · road")
    patch = "(c, x) => [...c.getContext('2d').getImageData(x * c.width, 0.3 * c.height, 8, 8).data]"
    canvas = shown(page, "gains").locator(".webmap-base")
    loser, gainer = (np.reshape(canvas.evaluate(patch, x), (-1, 4))[:, :3].tolist() for x in (0.3, 0.7))
    assert (loser.count([0xA6, 0x40, 0x0A]), gainer.count([0xA6, 0x40, 0x0A])) == (8, 0)


def on_paper(page):
    page.set_viewport_size({"width": A4_TEXT_PX, "height": 1000})
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    return page


def test_on_paper_before_and_after_are_side_by_side(demo_file, read):
    page = on_paper(read(demo_file).page)
    before, after = (
        page.get_by_alt_text(MAPS[f"flows_{when}"]).first.bounding_box() for when in ("before", "after")
    )
    assert before["x"] + before["width"] < after["x"]
    assert [before[key] for key in ("y", "width", "height")] == [
        after[key] for key in ("y", "width", "height")
    ]


def test_no_text_in_a_map_is_printed_under_7_pt(counted, write, read):
    bridge = counted.projects["bridge"]
    # The demo has neither housing nor migration, whose maps are printed too.
    moved = bridge.regions.assign(rent_change_percent=0.1, resident_workers_after=bridge.regions.jobs_after)
    counted = replace(counted, projects={"bridge": replace(bridge, regions=moved)})
    page = on_paper(read(write(replace(counted, tables={}))).page)
    assert page.evaluate("document.documentElement.scrollWidth") <= A4_TEXT_PX  # or the page would be shrunk
    sheets = project_maps(counted, "bridge", Lettering()) | study_maps(counted, Lettering())
    residuals = (
        f'<img alt="Map: residuals" src="{page.get_by_alt_text(MAPS["welfare"]).first.get_attribute("src")}">'
    )
    page.locator("#trust").evaluate(
        "(section, image) => section.insertAdjacentHTML('beforeend', image)", residuals
    )
    for kind, caption in (MAPS | {"residuals": "Map: residuals"}).items():
        figure, image = sheets[kind]().finished(), page.get_by_alt_text(caption).first
        (pixels,) = struct.unpack(">I", b64decode(image.get_attribute("src").split(",")[1])[16:20])
        assert pixels == int(figure.get_figwidth() * figure.dpi)
        drawn_pt = min(
            text.get_fontsize() for axes in figure.axes for text in axes.findobj(Text) if text.get_text()
        )
        assert drawn_pt * image.bounding_box()["width"] / 96 / figure.get_figwidth() >= 7, kind
