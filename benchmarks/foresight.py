"""Time the saving models alone on a generated economy, each case in a new process with nothing cached.

python benchmarks/foresight.py [REGIONS SECTORS]
"""

import multiprocessing
import resource
import sys
import time
from pathlib import Path

import numpy as np

from fixedlink.economy.dynamic.path import ExogenousPath
from fixedlink.economy.dynamic.saving import SavingEconomy
from fixedlink.economy.dynamic.saving_equations import SavingBehaviour, steady_base
from fixedlink.economy.shocks import NO_SHOCKS
from fixedlink.errors import Log
from fixedlink.numerics.threads import use_threads

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.economy.generated import improved, random_case

ANNOUNCED, OPENS = 0, 5
CASES = {
    "foresight, 100 years": (SavingBehaviour(), 100),
    "foresight, 200 years": (SavingBehaviour(), 200),
    "foresight, common market, 100 years": (SavingBehaviour(common_market=True), 100),
    "myopic, 100 years": (SavingBehaviour(foresight=False), 100),
}


def measure(name: str, regions: int, sectors: int) -> None:
    (habits, horizon), benchmark = CASES[name], random_case(0, regions, sectors).benchmark

    def course(cut: float) -> ExogenousPath:
        skims = [benchmark.skims] * OPENS + [improved(benchmark.skims, cut)] * (horizon + 1 - OPENS)
        return ExogenousPath(skims, [NO_SHOCKS] * (horizon + 1), ANNOUNCED)

    with use_threads(None):
        started = time.process_time()
        model = SavingEconomy(steady_base(benchmark, np.full(sectors, 0.2), 1, None, None, Log()), habits)
        path = model.solve(course(0.3))
        cold = time.process_time()
        model.solve(course(0.301), guess=path)
        warm = time.process_time()
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"{name:36} {cold - started:5.1f} s, again from a near guess {warm - cold:4.1f} s, {memory:.2f} GiB, "
        f"residual {path.residual:.0e}, Walras {path.errors['walras']:.0e}"
    )


if __name__ == "__main__":
    size = [int(count) for count in sys.argv[1:]] or [47, 12]
    print(f"{size[0]} regions, {size[1]} sectors, CPU seconds")
    for case in CASES:
        process = multiprocessing.get_context("spawn").Process(target=measure, args=(case, *size))
        process.start()
        process.join()
