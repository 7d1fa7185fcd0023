"""Time a study by stage, from files to report, as `fixedlink run` does it."""

import argparse
import gc
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from timing import FIXEDLINK, measure, of_checkout


def by_stage(study: str, settings: list[str]) -> None:
    seconds: Counter[str] = Counter()
    cpu: Counter[str] = Counter()
    current, since = "Importing", (time.perf_counter(), time.process_time())

    def progress(stage: str, residual: float | None) -> None:
        nonlocal current, since
        now = time.perf_counter(), time.process_time()
        seconds[current] += now[0] - since[0]
        cpu[current] += now[1] - since[1]
        current, since = stage, now

    import fixedlink
    from fixedlink.keys.overrides import parse_setting
    from fixedlink.report.pictures import drawing_process

    with tempfile.TemporaryDirectory() as folder, drawing_process():
        results = fixedlink.run(
            study, Path(folder), overrides=dict(map(parse_setting, settings)), progress=progress
        )
        progress("", None)
    for stage, spent in seconds.items():
        print(f"{stage:55} {spent:6.2f} s, CPU {cpu[stage]:6.2f} s")
    for name, project in results.projects.items():
        print(
            name, {key: project.summary[key] for key in ("annual_benefit", "ev", "routes", "solver_residual")}
        )


def whole_run(command: list[str], study: str, settings: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return measure(
            [*command, "run", study, "-o", folder, *(f"--set={text}" for text in settings)]
        ).seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study")
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--release", metavar="CHECKOUT", help="an earlier version, to time in the same run")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    given = options.study, options.settings
    if options.child:
        gc.set_threshold(50_000)
        by_stage(*given)
        sys.exit()
    commands = [FIXEDLINK, *([of_checkout(options.release)] if options.release else [])]
    for command in commands:  # so that the kernels are compiled: a large network needs more than the demo
        whole_run(command, *given)
    run = measure([sys.executable, __file__, "--child", options.study, *options.settings])
    print(f"{run.output}whole process {run.seconds:.1f} s, peak {run.peak_gib:.2f} GiB")
    if options.release:
        ours, theirs = (whole_run(command, *given) for command in commands)
        print(f"fixedlink run {ours:.1f} s, {ours / theirs:.2f} of the release's {theirs:.1f} s")
