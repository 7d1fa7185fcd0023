"""The kinds of economy. To add one, write a module with a `Kind`, and name it in `KINDS`."""

from typing import Any

from fixedlink.keys.study import Study
from fixedlink.models.base import Kind
from fixedlink.models.conventional import NoEconomy
from fixedlink.models.input_output.model import InputOutput
from fixedlink.models.plants.model import PhysicalEconomy

KINDS: list[type[Kind]] = [PhysicalEconomy, InputOutput]
"""The first that claims an `[economy]` gets it, and the last claims any."""


def kind_claiming(economy: Any) -> type[Kind]:
    """Tell the kind from the `[economy]` as it is written."""
    return next(kind for kind in KINDS if kind.claims(economy if isinstance(economy, dict) else {}))


def kind_of(study: Study) -> type[Kind]:
    return next((kind for kind in KINDS if type(study.economy) is kind.keys), NoEconomy)
