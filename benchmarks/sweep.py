"""Time one more variant of a study in a sweep, for a few kinds of key."""

import argparse
import json
import sys
import tempfile
import time
from itertools import pairwise

from timing import measure, of_checkout

KINDS = {
    "an elasticity": "economy.elasticities.origins",
    "values of time": "users.*.value_of_time",
    "a cost overrun": "projects.*.cost",
}


def seconds_of_a_variant(study: str, key: str) -> float:
    """One worker has all the cores. It has solved the central case, as in any sweep."""
    import fixedlink

    ends = []

    def progress(stage: str, residual: float | None) -> None:
        if stage.startswith("Variants"):
            ends.append(time.perf_counter())

    results = fixedlink.sweep(study, vary={key: {"times": [0.9, 1.1]}}, workers=1, progress=progress)
    if results.summary["failed"]:
        sys.exit(results.tables["failures"].to_string())
    return min(end - start for start, end in pairwise(ends))


def timed(study: str, checkout: str | None) -> dict[str, float]:
    """The cache starts empty, or it might hold these very variants."""
    with tempfile.TemporaryDirectory() as cache:
        settings = {"FIXEDLINK_CACHE": cache, "FIXEDLINK_CACHE_GIB": "4"}
        settings |= {"PYTHONPATH": checkout} if checkout and of_checkout(checkout) else {}
        output = measure([sys.executable, __file__, study, "--child"], settings).output
    return dict(json.loads(output.splitlines()[-1]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", help="one with an economy and a project's cost")
    parser.add_argument("--release", metavar="CHECKOUT", help="an earlier version, to time in the same run")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        print(json.dumps({kind: seconds_of_a_variant(options.study, key) for kind, key in KINDS.items()}))
        sys.exit()
    theirs = timed(options.study, options.release) if options.release else {}
    for kind, seconds in timed(options.study, None).items():
        beside = f", {seconds / theirs[kind]:.2f} of the release's {theirs[kind]:.1f} s" if theirs else ""
        print(f"{kind:16} {seconds:5.1f} s{beside}")
