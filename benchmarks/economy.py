"""Time the economy alone, from a benchmark to an equilibrium, with nothing cached.

python benchmarks/economy.py REGIONS SECTORS        a generated economy
python benchmarks/economy.py STUDY [KEY=VALUE]...   a study's own, at its base year's skims
"""

import statistics
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from fixedlink.economy import Benchmark, StaticEconomy, solve
from fixedlink.errors import FixedlinkError, Log
from fixedlink.exchange import Skims
from fixedlink.keys.overrides import parse_setting
from fixedlink.numerics.threads import use_threads
from fixedlink.study.prepare import prepare
from fixedlink.study.reading import read

REPEATS = 5


def generated(regions: int, sectors: int) -> Benchmark:
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    from tests.economy.generated import random_case

    return random_case(0, regions, sectors).benchmark


def of_study(study: str, settings: list[str]) -> Benchmark:
    inputs, log = read(study, dict(map(parse_setting, settings))), Log()
    prepared = prepare(inputs, log)
    economy = prepared.transport.solve_base_year(prepared.model, log).state.economy
    if not isinstance(economy, StaticEconomy):
        sys.exit(f"{study} has no [economy].")
    return economy.benchmark


def shocks(skims: Skims) -> dict[str, Skims]:
    def scaled(factor: np.ndarray | float) -> Skims:
        return replace(skims, **{name: factor * cost for name, cost in vars(skims).items()})

    first = np.arange(skims.logsum.shape[1]) == 0
    return {
        "costs to and from the first region -20%": scaled(np.where(first[:, None] != first, 0.8, 1)),
        "all costs halved": scaled(0.5),
        "all costs doubled": scaled(2.0),
        "the first region's costs times 20": scaled(np.where(first[:, None] != first, 20.0, 1)),
    }


def report(benchmark: Benchmark) -> None:
    economy, labels = StaticEconomy(benchmark), benchmark.labels
    print(f"{len(labels.regions)} regions, {len(labels.sectors)} sectors, {economy.layout.size:,} unknowns")
    for name, skims in shocks(economy.base_skims).items():
        seconds = []
        try:
            for _ in range(REPEATS):
                started = time.perf_counter()
                found = solve(benchmark, skims)
                seconds.append(time.perf_counter() - started)
        except FixedlinkError as error:
            print(f"{name:42} {error}")
            continue
        print(f"{name:42} {statistics.median(seconds):6.2f} s, Walras {found.walras_residual:8.1e}")


if __name__ == "__main__":
    arguments = sys.argv[1:] or ["47", "24"]
    with use_threads(None):
        if all(map(str.isdigit, arguments)) and len(arguments) == 2:
            report(generated(*map(int, arguments)))
        else:
            report(of_study(arguments[0], arguments[1:]))
