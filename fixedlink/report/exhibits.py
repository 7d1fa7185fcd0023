"""What a table or a chart shows, apart from how it is drawn: in the page, in a terminal or by matplotlib."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass

from fixedlink.exchange import Array

# Okabe and Ito's colours, which colour-blind readers can tell apart.
GAIN, LOSS, TOTAL, NEUTRAL, SKY = "#0072b2", "#d55e00", "#1d2733", "#a9b1ba", "#56b4e9"
PALETTE = (GAIN, "#e69f00", "#009e73", "#cc79a7", SKY, LOSS)


@dataclass(frozen=True)
class TextRow:
    label: str
    cells: tuple[str, ...]
    total: bool = False


@dataclass(frozen=True)
class TextTable:
    """Text ready to show. `title` heads the labels, and `heads` the cells."""

    title: str
    heads: tuple[str, ...]
    rows: tuple[TextRow, ...]


def text_table(
    title: str, labels: Iterable[object], columns: Mapping[str, Iterable[str]], totals: Container[int] = ()
) -> TextTable:
    """Return the table of these cells, by their heads. `totals` are the places of the rows that stand out."""
    lines = enumerate(zip(map(str, labels), *columns.values(), strict=True))
    rows = (TextRow(label, tuple(cells), place in totals) for place, (label, *cells) in lines)
    return TextTable(title, tuple(columns), tuple(rows))


@dataclass(frozen=True)
class Span:
    start: float
    end: float
    colour: str


@dataclass(frozen=True)
class Bar:
    """Its spans lie one below another, and `text` gives their figures."""

    label: str
    spans: tuple[Span, ...]
    text: str
    total: bool = False


@dataclass(frozen=True)
class Bars:
    title: str
    unit: str
    bars: tuple[Bar, ...]
    note: str = ""
    legend: tuple[tuple[str, str], ...] = ()
    """Labels with their colours."""

    @property
    def limits(self) -> tuple[float, float]:
        ends = [0.0, *(end for bar in self.bars for span in bar.spans for end in (span.start, span.end))]
        return min(ends), max(ends) if max(ends) > min(ends) else 1.0


@dataclass(frozen=True)
class Series:
    label: str
    mark: str
    """`columns`, `line`, `dots` or `squares`. Columns rise from `base`."""
    x: Array
    y: Array
    colour: str
    base: Array | float = 0.0


@dataclass(frozen=True)
class Plot:
    title: str
    unit: str
    x_label: str
    series: tuple[Series, ...]
    note: str = ""
    log_x: bool = False
    log_y: bool = False
    whole_x: bool = True
    """Whether x counts years or steps."""
    zero_y: bool = True
    """Whether y must reach down to zero."""

    @property
    def legend(self) -> tuple[tuple[str, str], ...]:
        return tuple(dict.fromkeys((series.label, series.colour) for series in self.series if series.label))


Chart = Bars | Plot
