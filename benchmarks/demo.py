"""Time `fixedlink demo` on first use, when its kernels are compiled, and with warm caches."""

import argparse
import statistics
import tempfile
from pathlib import Path

from timing import FIXEDLINK, measure, of_checkout


def first_and_warm(command: list[str], repeats: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        caches = {name: str(Path(folder, name)) for name in ("NUMBA_CACHE_DIR", "MPLCONFIGDIR")}
        demo = [*command, "demo", "-o", str(Path(folder, "out"))]
        first, *warm = (measure(demo, caches).seconds for _ in range(1 + repeats))
    return first, statistics.median(warm)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", metavar="CHECKOUT", help="an earlier version, to time in the same run")
    parser.add_argument("--repeats", type=int, default=3, help="of the warm run, for a median (default: 3)")
    options = parser.parse_args()
    if options.repeats < 1:
        parser.error("--repeats must be above zero")
    ours = first_and_warm(FIXEDLINK, options.repeats)
    theirs = first_and_warm(of_checkout(options.release), options.repeats) if options.release else None
    for row, label in enumerate(("first use", "warm")):
        beside = f", {ours[row] / theirs[row]:.2f} of the release's {theirs[row]:.1f} s" if theirs else ""
        print(f"{label:10} {ours[row]:5.1f} s{beside}")
