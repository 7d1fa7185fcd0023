"""Each kind of page in headless Chromium: its first screen, its navigation, the Tab key, and print."""

import pytest

import fixedlink
from tests.interface.studies import write_study
from tests.report import test_browser
from tests.report.reading import client_text, modellers_words
from tests.study.counted import daily, saved, write_road
from tests.study.sweep.corridor import write_corridor
from tests.study.sweep.test_tolls import TOLL, write_toll_road

pytestmark = pytest.mark.slow
browser = test_browser.browser

LAPTOP, PHONE = {"width": 1280, "height": 800}, {"width": 360, "height": 640}
PAPER = {"width": 680, "height": 1000}  # A4, less its margins
TIME = "users.private.value_of_time"
SMALLEST_TEXT = """() => {
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), sizes = [];
  while (walker.nextNode()) {
    const holder = walker.currentNode.parentElement;
    if (walker.currentNode.data.trim() && holder.checkVisibility()) {
      sizes.push(parseFloat(getComputedStyle(holder).fontSize));
    }
  }
  return 0.75 * Math.min(...sizes);
}"""
CONTROLS = """() => [...document.querySelectorAll("a[href], button, select, summary, [tabindex]")]
  .filter((control) => control.checkVisibility() && !control.disabled)"""
IS_SEEN = """(element) => {
  const box = element.getClientRects()[0];
  const top = document.elementFromPoint(box.left + Math.min(box.width / 2, 20), box.top + box.height / 2);
  return element.contains(top);
}"""


def business_case(folder):
    link = {
        "build": ["link"],
        "cost": 5e6,
        "construction_years": [2030, 2031],
        "finance": {"discount_rate": 0.06},
    }
    keys = {
        "network.link_types.new.capacity": 100,
        "appraisal.operating_years": 30,
        "projects.link": link | {"title": "The toll road", "description": "It joins the two towns."},
        "projects.bold": link | {"productivity": [{"multiply": 1.05}]},
        "scenarios": {"low": {"projects.link.cost": 2e7}, "high": {"users.freight.value_of_time": 6}},
        "sources": {"users.freight.value_of_time": "Hauliers' survey"},
    }
    fixedlink.run(write_study(folder, "static"), folder / "out", overrides=keys)


def validated_and_robust(folder):
    study = write_road(folder)
    counts = saved(study, f"link_id,count,held_out\n1,{daily(1000)},1\n2,{daily(600)},\n")
    keys = {"observed": {"counts": counts, "fit_demand": True}, "calibration": {}}
    keys |= {"projects.p.change": [{"layer": "road", "set": {"speed_kph": 80}}]}
    fixedlink.run(study, folder / "out", overrides=keys, robustness=True)


def dynamic(folder):
    fixedlink.run(write_study(folder, "myopic"), folder / "out")


def toll_grid(folder):
    sweep = {"vary": {TOLL: [2.5, 7.5], TIME: {"times": [1.2]}}, "grid": True}
    fixedlink.sweep(write_toll_road(folder), folder / "out", overrides={"sweep": sweep}, workers=0)


def draws(folder):
    sweep = {"uncertain": {"projects.p.cost": {"times": {"uniform": [0.5, 1.5]}}}, "draws": 16}
    fixedlink.sweep(write_toll_road(folder), folder / "out", overrides={"sweep": sweep}, workers=0)


def best_set(folder):
    others = 'projects.bend = { title = "The bend", build = ["bend"], cost = 40e6 }\n'
    fixedlink.sweep(write_corridor(folder, "[sweep]\nbudget = 50e6", others), folder / "out", workers=0)


# What the first screen says, and what the rest of the client's part does.
PAGES = {
    business_case: (
        [
            "Best option: The toll road.",
            "It joins the two towns.",
            "“bold” is not ranked",
            "turns negative in “Low”",
        ],
        [
            "What do the tolls bring in?",
            "Hauliers' survey Value of time (freight) 3 EUR an hour",
            "Assumed (",
        ],
    ),
    validated_and_robust: (
        ["It changes the speed of all road links.", "fitted to observations", "Under the other assumptions"],
        [
            "Held-out counts",
            "Level of demand (private)",
            "vaguer route choice (sharpness of route choice: 15)",
        ],
    ),
    dynamic: (
        ["It builds the planned links"],
        ["How does it unfold?", "Households save as if today's prices"],
    ),
    toll_grid: (
        ["Most revenue: toll (fast) at 7.5", "Most welfare: toll (fast) at 2.5"],
        ["Every combination Run Toll (fast) Value of time (private)", "with one input changed at a time"],
    ),
    draws: (["The BCR exceeds 1 in"], ["drawn evenly between × 0.5 and × 1.5", "What drives the range"]),
    best_set: (["Build The bend + spur."], ["The best sets"]),
}


@pytest.fixture(scope="module", params=PAGES, ids=lambda make: make.__name__)
def written(request, browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    request.param(folder)
    return folder / "out/report.html", *PAGES[request.param]


@pytest.fixture
def page(browser, written):
    faults = []
    with browser.new_context(offline=True, viewport=LAPTOP) as context:
        opened = context.new_page()
        opened.on("pageerror", lambda error: faults.append(error.message))
        opened.goto(written[0].as_uri())
        yield opened
    assert faults == []


def test_it_answers_on_the_first_screen_in_words_and_prints_legibly(page, written):
    file, first, later = written
    for words in first:
        box = page.get_by_text(words).first.bounding_box(timeout=2000)
        assert box["y"] + box["height"] < LAPTOP["height"], words
    text = client_text(file.read_text("utf-8"))
    assert [words for words in later if words not in text] == [] == modellers_words(text)

    page.set_viewport_size(PAPER)
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.evaluate(SMALLEST_TEXT) >= 7
    assert page.evaluate("document.documentElement.scrollWidth") <= PAPER["width"]  # or all would be shrunk


def test_the_navigation_stays_in_view_and_reaches_every_section(page):
    sections = page.locator("main section").evaluate_all("all => all.map((section) => section.id)")
    visit = f"""(id) => {{
      const isSeen = {IS_SEEN}, link = document.querySelector(`nav a[href="#${{id}}"]`);
      link.focus();
      const before = isSeen(link);
      link.click();
      return [id, before, isSeen(link), isSeen(document.querySelector(`#${{id}} h2`))];
    }}"""
    for screen in (LAPTOP, PHONE):
        page.set_viewport_size(screen)
        assert [page.evaluate(visit, own) for own in sections] == [
            [own, True, True, True] for own in sections
        ]
        assert page.evaluate("document.documentElement.scrollWidth") <= screen["width"]


def test_tab_reaches_every_control_in_order(page):
    page.set_viewport_size(PHONE)
    page.wait_for_function("!document.querySelector('.webmap-legend:empty')", timeout=5000)
    page.evaluate("window.reached = []; addEventListener('focusin', ({ target }) => reached.push(target))")
    for _ in range(200):
        page.keyboard.press("Tab")
        if page.evaluate(f"document.activeElement === ({CONTROLS})().at(-1)"):
            break
    places = page.evaluate(f"({CONTROLS})().map((control) => reached.indexOf(control))")
    assert places == list(range(len(places))) and len(places) > 4
