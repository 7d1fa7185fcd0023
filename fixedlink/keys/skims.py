"""The study file's `[skims]`, which stand in for a network, and the changes that projects make to them."""

from typing import Self

from pydantic import Field, model_validator

from fixedlink.keys.base import File, NotNegative, Section

Ids = str | int | list[str | int]


class ClassSkims(Section):
    file: File


class SkimKeys(Section):
    file: File | None = None
    coordinates: bool = False
    users: dict[str, ClassSkims] = {}

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if [self.file is not None, self.coordinates, bool(self.users)].count(True) != 1:
            raise ValueError("Give one of file, coordinates = true and users.")
        return self


class SkimChange(Section):
    """Without `origin` or `destination`, it reaches every one."""

    users: str | None = None
    origin: Ids | None = None
    destination: Ids | None = None
    both_ways: bool = False
    multiply: NotNegative | None = None
    add: float | None = None
    set: float | None = Field(default=None, ge=0)
    file: File | None = None

    @model_validator(mode="after")
    def _does_one_thing(self) -> Self:
        if sum(value is not None for value in (self.multiply, self.add, self.set, self.file)) != 1:
            raise ValueError("Give one of multiply, add, set and file.")
        if self.file and (self.origin is not None or self.destination is not None or self.both_ways):
            raise ValueError("A file names its own pairs. Delete origin, destination and both_ways.")
        return self
