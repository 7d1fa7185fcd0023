"""Time Japan and Britain with fine zones: `python benchmarks/zones.py JAPAN BRITAIN [--release CHECKOUT]`"""

import argparse
import json
import tempfile
from pathlib import Path

from timing import FIXEDLINK, measure, of_checkout


def show(label: str, command: list[str], study: str, *settings: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run = measure([*command, "run", study, "-o", folder, *(f"--set={setting}" for setting in settings)])
        projects = json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))["projects"]
    print(f"{label:28} {run.seconds:6.1f} s {run.peak_gib:5.2f} GiB", flush=True)
    for name, project in projects.items():
        print(f"  {name:26} {project['annual_benefit']:18,.0f} ± {project.get('sampling_error', 0):,.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("japan")
    parser.add_argument("britain")
    parser.add_argument("--release", help="a checkout of an earlier version, to time on Japan as it stands")
    arguments = parser.parse_args()
    commands = [FIXEDLINK]
    if arguments.release:
        commands.append(of_checkout(arguments.release))
    for command in commands:  # so that the kernels are compiled
        with tempfile.TemporaryDirectory() as folder:
            measure([*command, "demo", "-o", folder])
    for label, command in zip(("Japan", "Japan, earlier version"), commands, strict=False):
        show(label, command, arguments.japan)
    show("Japan, 1,741 zones", FIXEDLINK, arguments.japan, "zones.count=1741")
    for count in (4000, 12000):
        show(f"Britain, {count:,} zones", FIXEDLINK, arguments.britain, f"zones.count={count}")
