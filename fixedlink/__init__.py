"""What is an expressway or a bridge worth, and to whom?"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fixedlink.errors import ConvergenceError, FixedlinkError, InputError, Log, Note
from fixedlink.folders import place_kernels as _place_kernels
from fixedlink.version import __version__ as __version__

if TYPE_CHECKING:
    from fixedlink.models.inputs import Inputs
    from fixedlink.report.notebook import ProjectResults, Results, load
    from fixedlink.results.screen import ScreenResults
    from fixedlink.results.sweep import SweepResults
    from fixedlink.study.baseline import Baseline, baseline
    from fixedlink.study.reading import read
    from fixedlink.study.run import run
    from fixedlink.tools.check import Findings, check
    from fixedlink.tools.screen.run import screen
    from fixedlink.tools.sweep.run import sweep

__all__ = [
    "Baseline",
    "ConvergenceError",
    "Findings",
    "FixedlinkError",
    "InputError",
    "Inputs",
    "Log",
    "Note",
    "ProjectResults",
    "Results",
    "ScreenResults",
    "SweepResults",
    "baseline",
    "check",
    "load",
    "read",
    "run",
    "screen",
    "sweep",
]

# Imported on first use, so that a command loads only the libraries that it needs.
_HOMES = {
    "Baseline": "study.baseline",
    "Findings": "tools.check",
    "Inputs": "models.inputs",
    "ProjectResults": "report.notebook",
    "Results": "report.notebook",
    "ScreenResults": "results.screen",
    "SweepResults": "results.sweep",
    "baseline": "study.baseline",
    "check": "tools.check",
    "load": "report.notebook",
    "read": "study.reading",
    "run": "study.run",
    "screen": "tools.screen.run",
    "sweep": "tools.sweep.run",
}

_place_kernels()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fixedlink' has no attribute {name!r}")
    return getattr(import_module(f"fixedlink.{_HOMES[name]}"), name)
