"""Run a study, then time writing its results folder and opening its report in Chromium."""

import argparse
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

import fixedlink
from fixedlink.errors import Log
from fixedlink.report.pictures import drawing_process
from fixedlink.report.writer import write
from fixedlink.results.results import Outputs

QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
# The second frame begins once the first is on the screen.
PAINTED = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"


def find_chromium() -> str | None:
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def chromium() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=QUIET.split())
        yield browser
        browser.close()


def seconds_to_open(browser: Browser, file: Path) -> float:
    """Time a new tab, from asking for the page until it has loaded and drawn its first map, if it has one."""
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        page = context.new_page()
        started = time.perf_counter()
        page.goto(file.as_uri())
        page.wait_for_function("document.querySelector('.webmap')?.matches('[data-drawn]') ?? true")
        page.evaluate(f"document.querySelector('.webmap')?.scrollIntoView(); {PAINTED}")
        return time.perf_counter() - started


def measure_report(results: Outputs) -> None:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        write(results, Path(folder, "out"), Log())
        print(f"write the folder  {time.perf_counter() - started:5.1f} s  (target 15)")
        file = Path(folder, "out", "report.html")
        print(f"report.html       {file.stat().st_size / 1e6:5.1f} MB (target 15)")
        with chromium() as browser:
            seconds = [seconds_to_open(browser, file) for _ in range(3)]
    print(
        f"open and draw     {statistics.median(seconds):5.1f} s  (target 3), median of {len(seconds)}; "
        f"the first took {seconds[0]:.1f} s"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path)
    study = parser.parse_args().study
    if not find_chromium():
        sys.exit("This benchmark needs chromium on the PATH.")
    with drawing_process():  # as the command does
        measure_report(fixedlink.run(study))
