"""Time `screen` beside a run, and check its values against runs: python -m benchmarks.screen STUDY [LINES]

The check takes lines of every layer, from the busiest down, and needs layers whose ids are in a column `id`.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import FIXEDLINK, measure
from tests.study.differences import compare

STEPS = {"per_minute": 1e-5, "per_capacity": 1e-3, "per_toll": 0.02}


def chosen_lines(values: pd.DataFrame, count: int) -> list[tuple[str, int]]:
    """Spread them over the used lines by the logarithm of their rank, and add each other layer's busiest."""
    used = values[values["vehicles_per_day"] > 1].sort_values("vehicles_per_day", ascending=False)
    used = used.drop_duplicates(["layer", "link_id"])
    others = used.drop_duplicates("layer").iloc[1:]
    main = used[used["layer"] == used["layer"].iloc[0]]
    rows = pd.concat([main.iloc[np.geomspace(1, len(main) / 2, count - len(others)).astype(int) - 1], others])
    return list(zip(rows["layer"], map(int, rows["link_id"]), strict=True))


if __name__ == "__main__":
    study, lines = sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 0
    with tempfile.TemporaryDirectory() as folder:
        tasks = ("screen", "run", "screen")  # the first compiles the kernels
        _, run, screen = (measure([*FIXEDLINK, task, study, "-o", str(Path(folder, task))]) for task in tasks)
        values = pd.read_csv(Path(folder, "screen", "link_values.csv"))
    print(f"screen {screen.seconds:.1f} s, {screen.seconds / run.seconds:.2f} of a run's {run.seconds:.1f} s")
    if lines:
        table = compare(study, values, chosen_lines(values, lines), {}, STEPS).dropna()
        table["error"] = (table["derivative"] / table["difference"] - 1).map("{:+.3%}".format)
        print(table.to_string())
