"""Time a study by stage, from files to report: `python benchmarks/stages.py STUDY [KEY=VALUE]...`"""

import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from timing import FIXEDLINK, measure


def by_stage(study: str, settings: list[str]) -> None:
    seconds: Counter[str] = Counter()
    current, since = "Importing", time.perf_counter()

    def progress(stage: str, residual: float | None) -> None:
        nonlocal current, since
        now = time.perf_counter()
        seconds[current] += now - since
        current, since = stage, now

    import fixedlink
    from fixedlink.keys.overrides import parse_setting

    with tempfile.TemporaryDirectory() as folder:
        results = fixedlink.run(
            study, Path(folder), overrides=dict(map(parse_setting, settings)), progress=progress
        )
        progress("", None)
    for stage, spent in seconds.items():
        print(f"{stage:45} {spent:6.1f} s")
    for name, project in results.projects.items():
        print(
            name, {key: project.summary[key] for key in ("annual_benefit", "ev", "routes", "solver_residual")}
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        by_stage(sys.argv[2], sys.argv[3:])
    else:
        with tempfile.TemporaryDirectory() as warm_up:
            measure([*FIXEDLINK, "demo", "-o", warm_up])
        run = measure([sys.executable, __file__, "--child", *sys.argv[1:]])
        print(f"{run.output}whole process {run.seconds:.1f} s, peak {run.peak_gib:.2f} GiB")
