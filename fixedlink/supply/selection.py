"""The links that a project's `select_links` names."""

import numpy as np

from fixedlink.errors import Faults, InputError, suggestion
from fixedlink.exchange import BoolArray
from fixedlink.keys.geography import Close
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.lines import BY_PROJECT
from fixedlink.supply.supply import Supply
from fixedlink.supply.works import selected_lines


def named_links(study: NetworkStudy, supply: Supply, name: str) -> BoolArray:
    """Mark them by link. Each selection must match one that is open with project `name` or without it."""
    named, faults = np.zeros(supply.project.open.size, bool), Faults()
    for number, choice in enumerate(study.projects[name].select_links, 1):
        with faults.gather():
            named |= _matching(study, supply, choice, f"projects.{name}.select_links[{number}]")
    faults.raise_any()
    return named


def _matching(study: NetworkStudy, supply: Supply, choice: Close, key: str) -> BoolArray:
    if choice.layer not in (layers := study.network.layers):
        raise InputError(
            f"{key}.layer: there is no layer {choice.layer!r}. {suggestion(choice.layer, layers)}"
        )
    lines = selected_lines(study, supply.layout.lines, choice, BY_PROJECT, key)
    links = np.append(lines, False)[supply.layout.line] & (supply.baseline.open | supply.project.open)
    if not links.any():
        raise InputError(
            f"{key} matches no line that is open with the project or without it. Correct its where, or "
            "build those lines."
        )
    return np.asarray(links)
