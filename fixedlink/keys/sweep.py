"""The study file's `[sweep]`."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from fixedlink.keys.base import Count, NotNegative, Section
from fixedlink.keys.overrides import key_part

Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
_SHAPES = ("uniform", "triangular", "normal", "lognormal")


class Distribution(Section):
    uniform: Pair | None = None
    """Lowest and highest."""
    triangular: list[float] | None = Field(default=None, min_length=3, max_length=3)
    """Lowest, likeliest and highest."""
    normal: Pair | None = None
    """Mean and standard deviation."""
    lognormal: Pair | None = None
    """Mean and standard deviation, of the value and not of its logarithm."""
    within: Pair | None = None
    times: "Distribution | None" = None
    """In place of all those: the distribution of a factor on the key's value."""

    @field_validator("times", mode="before")
    @classmethod
    def _is_a_table(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError(f"times is {given!r}. Give a distribution, such as {{ uniform = [1, 2] }}.")
        return given

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        shapes = sum(getattr(self, shape) is not None for shape in (*_SHAPES, "times"))
        if shapes != 1 or (self.times and (self.within or self.times.times)):
            raise ValueError(
                f"Give one of {', '.join(_SHAPES)}, as in {{ uniform = [2, 6] }}, or for a factor "
                "{ times = { normal = [1, 0.2], within = [0.5, 2] } }."
            )
        for key in ("uniform", "triangular", "within"):
            if (ends := getattr(self, key)) and (ends != sorted(ends) or ends[0] == ends[-1]):
                raise ValueError(f"{key} is {ends}. Write it from lowest to highest, and let those differ.")
        if self.normal and self.normal[1] <= 0:
            raise ValueError(f"normal is {self.normal}. Write [mean, standard deviation], the last above 0.")
        if self.lognormal and min(self.lognormal) <= 0:
            raise ValueError(f"lognormal is {self.lognormal}. Write [mean, standard deviation], above 0.")
        return self


class Factors(Section):
    times: list[float] = Field(min_length=1)


class Sweep(Section):
    vary: dict[str, Annotated[list[Any], Field(min_length=1)] | Factors] = {}
    grid: bool = False
    uncertain: dict[str, Distribution] = {}
    draws: int = Field(default=128, ge=2, le=2**16)
    seed: int = Field(default=0, ge=0)
    budget: NotNegative | None = None
    exclusive: list[Annotated[list[str], Field(min_length=2)]] = []
    exhaustive_up_to: Count = 128

    @field_validator("vary", "uncertain", mode="before")
    @classmethod
    def _by_dotted_key(cls, given: Any, info: ValidationInfo) -> Any:
        """TOML makes nested tables of a dotted key that is not in quotation marks."""
        if not isinstance(given, dict):
            return given
        ends = dict if info.field_name == "uncertain" else object
        return dict(pair for key, value in given.items() for pair in _dotted_items(key, value, ends))

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.draws & (self.draws - 1):
            raise ValueError(
                f"draws is {self.draws}. Sobol points are even only in powers of two: use "
                f"{2 ** self.draws.bit_length()}."
            )
        needs = {"grid": "vary", "draws": "uncertain", "seed": "uncertain"}
        for key, needed in (needs | {"exclusive": "budget", "exhaustive_up_to": "budget"}).items():
            if key in self.model_fields_set and needed not in self.model_fields_set:
                raise ValueError(f"{key} has no effect without {needed}. Give that, or delete it.")
        return self


def _dotted_items(key: str, value: Any, ends: type) -> Iterator[tuple[str, Any]]:
    """`ends` is what a key may hold. A table with anything else is a misspelt distribution."""
    nests = isinstance(value, dict) and value and not value.keys() & {"times", "within", *_SHAPES}
    if nests and all(isinstance(item, ends) for item in value.values()):
        for name, item in value.items():
            yield from _dotted_items(f"{key}.{key_part(name)}", item, ends)
    else:
        yield key, value
