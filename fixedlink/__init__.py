"""What is an expressway or a bridge worth, and to whom?"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fixedlink.errors import ConvergenceError, FixedlinkError, InputError, Log, Note
from fixedlink.folders import place_kernels as _place_kernels

if TYPE_CHECKING:
    from fixedlink.report.reader import load
    from fixedlink.report.results import ProjectResults, Results
    from fixedlink.report.sweep import SweepResults
    from fixedlink.study.checking.findings import Findings, check
    from fixedlink.study.inputs import Inputs
    from fixedlink.study.reading import read
    from fixedlink.study.stages import run
    from fixedlink.study.sweep.whole import sweep

__version__ = "0.1.0"
__all__ = [
    "ConvergenceError",
    "Findings",
    "FixedlinkError",
    "InputError",
    "Inputs",
    "Log",
    "Note",
    "ProjectResults",
    "Results",
    "SweepResults",
    "check",
    "load",
    "read",
    "run",
    "sweep",
]

# Imported on first use, so that a command loads only the libraries that it needs.
_HOMES = {
    "Findings": "study.checking.findings",
    "Inputs": "study.inputs",
    "ProjectResults": "report.results",
    "Results": "report.results",
    "SweepResults": "report.sweep",
    "check": "study.checking.findings",
    "load": "report.reader",
    "read": "study.reading",
    "run": "study.stages",
    "sweep": "study.sweep.whole",
}

_place_kernels()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fixedlink' has no attribute {name!r}")
    return getattr(import_module(f"fixedlink.{_HOMES[name]}"), name)
