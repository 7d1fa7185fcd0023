"""The kinds of economy. To add one, write a module with a `Model`, and name it in `KINDS`."""

from typing import Any

from fixedlink.keys.study import Study
from fixedlink.models.base import Model
from fixedlink.models.conventional import NoEconomy
from fixedlink.models.input_output.model import InputOutput
from fixedlink.models.plants.model import PhysicalEconomy

KINDS: list[type[Model]] = [PhysicalEconomy, InputOutput]
"""The first that claims an `[economy]` gets it, and the last claims any."""


def kind_claiming(economy: Any) -> type[Model]:
    """Tell the kind from the `[economy]` as it is written."""
    return next(kind for kind in KINDS if kind.claims(economy if isinstance(economy, dict) else {}))


def kind_of(study: Study) -> type[Model]:
    return next((kind for kind in KINDS if type(study.economy) is kind.keys), NoEconomy)
