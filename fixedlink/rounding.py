"""Amounts, ratios and shares, rounded and worded for a reader."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

NOT_ASSESSED, NOT_DEFINED = "not assessed", "not defined"
_UNITS = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"), (1e3, "thousand"))


@dataclass(frozen=True)
class Scale:
    """One unit and one number of decimals for a column, so that its figures line up."""

    size: float = 1.0
    word: str = ""
    decimals: int = 0

    def __call__(self, value: float | None, sign: str = "") -> str:
        if value is None or math.isnan(value):
            return NOT_ASSESSED
        rounded = round(value / self.size, self.decimals)
        return f"{rounded:{sign if rounded else ''}z,.{self.decimals}f}"

    def column(self, values: Iterable[float | None], sign: str = "") -> list[str]:
        return [self(value, sign) for value in values]

    def unit(self, currency: str, per: str = "") -> str:
        return " ".join(filter(None, [self.word, currency, per]))


def scale_for(values: Iterable[float | None], digits: int = 4, least: float = 10.0) -> Scale:
    """Return the scale on which the largest value is `least` or more, and shows `digits` digits."""
    largest = max((abs(value) for value in values if value and math.isfinite(value)), default=0.0)
    size, word = next((unit for unit in _UNITS if largest >= least * unit[0]), (1.0, ""))
    decimals = digits - 1 - math.floor(math.log10(largest / size)) if largest else 0
    return Scale(size, word, min(max(decimals, 0), 6))


def percent_scale(values: Iterable[float | None]) -> Scale:
    return scale_for(values, digits=3, least=math.inf)


def money(value: float | None, currency: str, sign: str = "") -> str:
    """Return an amount in words that stand alone, such as `-1.25 billion SEK`."""
    scale = scale_for([value], digits=3, least=1.0)
    return NOT_ASSESSED if value is None else f"{scale(value, sign)} {scale.unit(currency)}".strip()


def ratio(value: float | None) -> str:
    return NOT_DEFINED if value is None or math.isnan(value) else f"{value:z,.2f}"


def share(value: float | None, sign: str = "") -> str:
    """Return a fraction as a percentage."""
    if value is None or math.isnan(value):
        return NOT_DEFINED
    return Scale(decimals=int(abs(value) < 0.5))(100 * value, sign) + "%"


def error_percent(error: float) -> str:
    """An estimated error is never known to be nil."""
    return "under 0.01%" if error < 1e-4 else f"{error:.2%}"


def how_many(number: int, verb: str) -> str:
    """Such as "3 gain", "1 gains" or "none gains"."""
    return f"{number:,} {verb}" if number > 1 else f"{number or 'none'} {verb}s"
