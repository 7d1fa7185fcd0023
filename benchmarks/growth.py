"""Time the growth model alone, on a generated economy with a link that opens in year 10.

python benchmarks/growth.py [REGIONS [YEARS]]
"""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from fixedlink.economy.dynamic.growth.model import GrowthOptions, from_benchmark
from fixedlink.economy.dynamic.path import ExogenousPath
from fixedlink.economy.shocks import NO_SHOCKS
from fixedlink.errors import Log
from fixedlink.numerics.threads import use_threads

OPENS = 10


@contextmanager
def timed(name: str) -> Iterator[None]:
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    print(f"{name:48} {time.perf_counter() - wall:6.2f} s, {time.process_time() - cpu:6.2f} s of CPU")


def report(regions: int = 200, years: int = 100) -> None:
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    from tests.economy.generated import random_case

    benchmark = random_case(0, regions).benchmark
    skims, near = benchmark.skims, np.arange(regions) < max(1, regions // 10)

    def course(cut: float, drift: float = 0.0) -> ExogenousPath:
        cuts = [cut * (year >= OPENS) * (1 + drift * year) for year in range(years + 1)]
        costs = [replace(skims, logsum=skims.logsum * (1 - own * (near[:, None] != near))) for own in cuts]
        return ExogenousPath(costs, [NO_SHOCKS] * len(costs), 0, (OPENS,))

    print(f"{regions} regions, {years} years")
    with timed("calibration"):
        model = from_benchmark(benchmark, np.full(4, 0.2), 1, GrowthOptions(12, 4, 0.015, 0.5), Log())
    with timed("the baseline"):
        baseline = model.solve(course(0))
    with timed("costs to and from a tenth of the regions -20%"):
        path = model.solve(course(0.2), baseline)
    with timed("from there, costs that differ in every year"):
        path = model.solve(course(0.2, 1e-3), baseline, path)
    print(f"residual {path.residual:.1e}, identities {max(path.errors.values()):.1e}")


if __name__ == "__main__":
    with use_threads(None):
        report(*map(int, sys.argv[1:]))
