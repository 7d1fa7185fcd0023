"""What a run tells its user: errors that stop it, and notes that do not."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from math import inf
from typing import Literal


class FixedlinkError(Exception):
    """Base of the errors that fixedlink raises on purpose."""


class InputError(FixedlinkError):
    """Bad input. Each fault names the file, the row or key, the value and the remedy."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(self.faults)


class ConvergenceError(FixedlinkError):
    """A solver did not reach its tolerance, or its answer failed a check, so there is no result."""


class Faults:
    """Gathers input faults, so that the user can mend them all in one go."""

    def __init__(self) -> None:
        self.texts: list[str] = []

    def add(self, fault: str) -> None:
        if fault not in self.texts:
            self.texts.append(fault)

    @contextmanager
    def gather(self) -> Iterator[None]:
        """Keep the faults of an `InputError` raised in the block, and go on after it."""
        try:
            yield
        except InputError as error:
            for fault in error.faults:
                self.add(fault)

    def __bool__(self) -> bool:
        return bool(self.texts)

    def raise_any(self) -> None:
        if self.texts:
            raise InputError(*self.texts)


@dataclass(frozen=True)
class Note:
    """A `warning` casts doubt on the answer, a `repair` changed the input, and a `note` informs."""

    kind: Literal["warning", "repair", "note"]
    text: str


EITHER_WAY, WORTH_LESS, WORTH_MORE = (-inf, inf), (-inf, 0.0), (0.0, inf)
"""For `Doubt.npv`, where nothing bounds the error."""


@dataclass(frozen=True)
class Doubt:
    """Something that bears on a verdict, and how far it could move the figures, from least to most."""

    text: str
    projects: tuple[str, ...] | None = None
    """`None` is all of them."""
    benefit: tuple[float, float] = (1.0, 1.0)
    """Finite factors on all benefits."""
    cost: tuple[float, float] = (1.0, 1.0)
    """Finite factors on all costs."""
    npv: tuple[float, float] = (0.0, 0.0)
    """Present values to add."""
    wider: tuple[float, float] = (1.0, 1.0)
    """Finite factors on the wider impact of the works."""
    local: tuple[float, float] = (1.0, 1.0)
    """Finite factors on the benefit of local traffic."""


@dataclass(frozen=True)
class Spots:
    """Places of one kind, where the input was repaired or looks suspect."""

    kind: str
    """A few words for a map's legend, such as "dead end near a road"."""
    repaired: bool
    points: Sequence[Sequence[float]]
    """Longitude and latitude."""
    texts: Sequence[str]
    """For each: the file, row and id, and the size of the gap if there is one."""


@dataclass
class Log:
    """The notes of a run, each kept once, and where to send word of its progress."""

    notes: list[Note] = field(default_factory=list)
    on_progress: Callable[[str, float | None], None] | None = None
    spots: list[Spots] = field(default_factory=list)
    residuals: list[tuple[str, float]] = field(default_factory=list)
    """Each stage's residual, step by step."""
    doubts: list[Doubt] = field(default_factory=list)

    def warn(self, text: str) -> None:
        self._keep(Note("warning", text))

    def doubt(self, doubt: Doubt, *, warn: bool = True) -> None:
        """Withhold any verdict that this could turn. Without `warn`, it is told only where it could."""
        if doubt not in self.doubts:
            self.doubts.append(doubt)
        if warn:
            self.warn(doubt.text)

    def repair(self, text: str) -> None:
        self._keep(Note("repair", text))

    def note(self, text: str) -> None:
        self._keep(Note("note", text))

    def progress(self, stage: str, residual: float | None = None) -> None:
        if residual is not None and self.residuals[-1:] != [(stage, residual)]:
            self.residuals.append((stage, residual))
        if self.on_progress:
            self.on_progress(stage, residual)

    def _keep(self, note: Note) -> None:
        if note not in self.notes:
            self.notes.append(note)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items with commas, and count the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggestion(word: object, known: Iterable[object]) -> str:
    """Return a sentence that offers the nearest known word, or else lists the known ones."""
    words = [str(item) for item in known]
    nearest = get_close_matches(str(word), words, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Use one of: {listing(words, 20)}." if words else "None is defined."
