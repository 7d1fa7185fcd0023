"""Time one more variant of a study in a sweep, for a few kinds of key: python benchmarks/sweep.py STUDY."""

import sys
import time
from itertools import pairwise
from pathlib import Path

import fixedlink
from fixedlink.study.file import read_study
from fixedlink.tools.sweep.variants import swept_parameter

KINDS = {
    "an elasticity": "economy.elasticities.origins",
    "values of time": "users.*.value_of_time",
    "link capacities": "network.link_types.*.capacity",
    "link speeds": "network.link_types.*.speed_kph",
    "a cost overrun": "projects.*.cost",
}


def seconds_of_variants(study: str, key: str, factors: list[float]) -> list[float]:
    """One worker has all the cores. It has solved the central case, as in any sweep."""
    ends = []

    def progress(stage: str, residual: float | None) -> None:
        if stage.startswith("Variants"):
            ends.append(time.perf_counter())

    results = fixedlink.sweep(study, vary={key: {"times": factors}}, workers=1, progress=progress)
    if results.summary["failed"]:
        sys.exit(results.tables["failures"].to_string())
    return [end - start for start, end in pairwise(ends)]


if __name__ == "__main__":
    # Factors that no earlier benchmark used, or the cache would hold these very variants.
    shift = time.time() % 1000 / 1e5
    for kind, key in KINDS.items():
        try:
            swept_parameter(read_study(Path(sys.argv[1])), key, is_factor=True)
        except fixedlink.InputError:
            print(f"{kind:16} not in this study")
            continue
        times = seconds_of_variants(sys.argv[1], key, [0.9 + shift, 1.1 + shift])
        print(f"{kind:16} {' and '.join(f'{own:.1f}' for own in times)} s (target for Japan: 5)", flush=True)
