"""Run a command as a whole process, and measure it."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

FIXEDLINK = [sys.executable, "-m", "fixedlink"]


def of_checkout(folder: str) -> list[str]:
    """Return the command of the version in another checkout."""
    if not Path(folder, "fixedlink", "cli.py").is_file():  # or the installed one would pass for it
        sys.exit(f"{folder} is no checkout of fixedlink.")
    start = f"import sys; sys.path.insert(0, {folder!r}); import fixedlink.cli as c; c.main()"
    return [sys.executable, "-c", start]


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_gib: float
    output: str


def measure(command: list[str], environment: dict[str, str] | None = None) -> Measured:
    """Needs a POSIX system, for the child's own peak memory. Nothing is taken from the cache of results."""
    started = time.perf_counter()
    process = subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        env=os.environ | {"FIXEDLINK_CACHE_GIB": "0"} | (environment or {}),
    )
    output = process.stdout.read() if process.stdout else ""
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{output}")
    unit = 2**30 if sys.platform == "darwin" else 2**20
    return Measured(time.perf_counter() - started, usage.ru_maxrss / unit, output)
