"""The tables of a GMNS folder: their units, and which of their columns give a link's cost."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS, Geod
from pyproj.exceptions import CRSError

from fixedlink.errors import EITHER_WAY, Doubt, InputError, Log, listing, suggestion
from fixedlink.exchange import Array, BoolArray
from fixedlink.formats.gmns_options import Options
from fixedlink.formats.spellings import column_key
from fixedlink.formats.table_files import read_table
from fixedlink.formats.tables import Table, as_id

MILE_KM = 1.609344
KM = {
    **dict.fromkeys(["km", "kilometer", "kilometers", "kilometre", "kilometres"], 1.0),
    **dict.fromkeys(["mile", "miles", "mi"], MILE_KM),
    **dict.fromkeys(["meter", "meters", "metre", "metres", "m"], 0.001),
    **dict.fromkeys(["foot", "feet", "ft"], 0.0003048),
}
KPH = {
    **dict.fromkeys(["kph", "kmh", "kmph", "km/h", "km/hr"], 1.0),
    **dict.fromkeys(["mph", "mi/h"], MILE_KM),
    **dict.fromkeys(["m/s", "mps"], 3.6),
    **{f"{name}{per}hour": km for name, km in KM.items() for per in ("/", " per ")},
}
USUAL_SPEED = {"km": "kph", "miles": "mph", "metres": "kph", "feet": "mph"}
_HUNDREDTHS = re.compile(r"(?i)\b(euro)?(cents?|centimes?|pence|penny|öre|øre|rappen)\b|¢")
_MANY_LINKS = 20  # enough for their median to tell miles from km, although roads wind

# The first name that the file has is read. `#` stands for the number of the period.
_NAMES = {
    "length": ("length",),
    "free_speed": ("free_speed",),
    "miles": ("vdf_length_mi",),
    "mph": ("vdf_free_speed_mph",),
    "capacity": ("capacity",),
    "lanes": ("lanes",),
    "toll": ("vdf_tollauto#", "vdf_toll#", "toll_auto", "toll_sov", "toll_car", "vdf_toll", "toll"),
    **{term: (f"vdf_{term}#", f"vdf_{term}") for term in ("fftt", "cap", "alpha", "beta", "plf")},
    "uses": ("vdf_allowed_uses#", "allowed_uses", "allowed_use", "allowed_us"),
}
_OF_A_PERIOD = re.compile(r"vdf_\D+(\d+)")
_OF_QUEUES = re.compile(r"vdf_(mu|gamma|theta|cp|cd|n|s|qdf)\d*|qvdf_.*|cutoff_speed")
_OF_COST = re.compile(
    r"^(vdf|bpr|ruc)_|toll|cost|fare|penalt|delay|preload|(base|background)_vol|fftt|alpha|beta"
    r"|(^|_)(cap|capacity|speed|time)(\d*$|_)|^allowed_use"
)
_OF_OTHER_USERS = re.compile(r"bike|walk|ped")
_OTHER_TABLES = {
    "link_tod.csv": "values by time of day",
    "segment.csv": "values for parts of a link",
    "segment_tod.csv": "values for parts of a link by time of day",
    "lane_tod.csv": "lanes by time of day",
    "movement.csv": "permitted turns, with their penalties and capacities",
    "movement_tod.csv": "turns by time of day",
    "signal_timing_phase.csv": "signal timings",
}
_SETTINGS = ("settings.yml", "settings.csv")


@dataclass(frozen=True)
class Units:
    km: float | None = None
    """In a unit of length."""
    lengths_per_hour: float = 1.0
    """In a unit of speed."""
    crs: str | None = None
    currency: str = ""
    in_config: bool = False
    likely_length: str | None = None
    """The unit that the coordinates suggest."""


def money_per_toll(currency: str) -> float:
    return 0.01 if _HUNDREDTHS.search(currency) else 1.0


def read_units(folder: Path, length: Array, ends_xy: Array, options: Options, log: Log) -> Units:
    """`ends_xy` has the axes (end, link, axis)."""
    path = folder / "config.csv"
    table = read_table(path, log) if path.is_file() else None
    if table is not None and len(table.cells) > 1:
        raise InputError(f"config.csv, row {table.cells.index[1]}: is a second row of settings. Keep one.")
    keys = ("crs", "long_length", "short_length", "speed", "currency")
    row = {key: as_id(table[key].iloc[0]) for key in keys if table is not None and table.has(key)}
    crs = row.get("crs") or None
    crs = f"EPSG:{crs}" if crs and crs.isdigit() else crs
    placed = options.crs or crs
    straight = straight_km(ends_xy, placed, log)
    measured = (straight > 0) & (length > 0)
    per_km = length[measured] / straight[measured]
    likely = _likely_length(per_km)
    in_config = bool(row.get("long_length") or row.get("speed"))
    if table is not None and in_config:
        km, kph = _unit(table, "long_length", KM), _unit(table, "speed", KPH)
        # Several of the specification's own examples give their links' lengths in the short unit.
        if placed and likely and KM[likely] == KM.get(row.get("short_length", "").lower()) != km:
            log.warn(
                f"config.csv: long_length is {row['long_length']}, but by the coordinates the links' lengths "
                f"are in {likely}, its short_length. They are read as {likely}."
            )
            km = KM[likely]
        for name, given, stated in (("length", options.km, km), ("speed", options.kph, kph)):
            # A study's layer refuses a second unit of length itself.
            if given and not np.isclose(given, stated) and not (options.layer and name == "length"):
                text = f"config.csv: states another unit of {name} than you give, and is followed. Mend one."
                log.doubt(Doubt(text, npv=EITHER_WAY))
        known: tuple[float, float] | None = km, kph
    else:
        known = _without_config(likely, options, log)
    if known is None:
        return Units(crs=crs, currency=row.get("currency", ""), likely_length=likely)
    if placed or likely in ("metres", "feet"):
        _check_lengths(per_km * known[0], in_config, likely, options, log)
    return Units(known[0], known[1] / known[0], crs, row.get("currency", ""), in_config, likely)


def _without_config(likely: str | None, options: Options, log: Log) -> tuple[float, float] | None:
    """Return the km and the km/h in a unit, if they can be told."""
    km = options.km
    if km is None and likely in ("metres", "feet"):  # nobody gives a speed in these an hour
        km = KM[likely]
        log.warn(
            f"link.csv: no config.csv states its units. By the coordinates its lengths are in {likely}, and "
            f"are so read. To confirm it, give {options.how('length', likely)}."
        )
    if km is None:
        log.warn(
            "config.csv states no long_length or speed, so speeds are taken to be lengths per hour. "
            f"Times are wrong if that is not so: state both, or give {options.how('length', likely or 'km')} "
            f"and {options.how('speed', USUAL_SPEED[likely or 'km'])}."
        )
        return None
    if options.kph:
        return km, options.kph
    usual = next((speed for name, speed in USUAL_SPEED.items() if np.isclose(KM[name], km)), None)
    log.warn(
        f"link.csv: the unit of free_speed is not stated, and is taken as {usual or 'lengths per hour'}. "
        f"State it, as with {options.how('speed', usual or 'kph')}."
    )
    return km, KPH[usual] if usual else km


def _unit(table: Table, column: str, known: dict[str, float]) -> float:
    table.require(column)
    text = as_id(table[column].iloc[0])
    if text.lower() not in known:
        raise InputError(
            f"{table.name}, row {table.cells.index[0]}: {column} is {text!r}, which is no known unit. "
            f"{suggestion(text.lower(), known)}"
        )
    return known[text.lower()]


def straight_km(ends_xy: Array, crs_name: str | None, log: Log) -> Array:
    """Return the distance between each link's nodes, or NaN. With no crs, try degrees."""
    try:
        crs = CRS(crs_name or "EPSG:4326")
    except CRSError:
        log.warn(f"config.csv: crs is {crs_name!r}, which is not known. Write a code such as EPSG:4326.")
        return np.full(ends_xy.shape[1], np.nan)
    tail, head = ends_xy
    if not crs.is_geographic:
        metres = np.hypot(*(head - tail).T) * crs.axis_info[0].unit_conversion_factor
    elif crs_name or not (np.abs(ends_xy) > [180, 90]).any():
        metres = np.asarray(Geod(ellps="WGS84").inv(tail[:, 0], tail[:, 1], head[:, 0], head[:, 1])[2])
    else:
        return np.full(ends_xy.shape[1], np.nan)
    return np.asarray(metres / 1000)


def _likely_length(per_km: Array) -> str | None:
    """Return the unit in which most links are a little longer than the straight line."""
    for name in USUAL_SPEED:
        ratio = per_km * KM[name]
        if ratio.size and np.mean((ratio > 0.9) & (ratio < 1.4)) > 0.6:
            return name
    return None


def _check_lengths(ratios: Array, in_config: bool, likely: str | None, options: Options, log: Log) -> None:
    least, most = (0.7, 1.55) if ratios.size >= _MANY_LINKS else (0.3, 3.0)
    if ratios.size and not least < (ratio := np.median(ratios)) < most:
        remedy = "Check long_length and crs in config.csv."
        if not in_config:
            remedy = f"Check its unit and crs, as in {options.how('length', likely or 'km')}."
        text = f"link.csv: a typical length is {ratio:,.4g} times the distance between the link's nodes."
        log.doubt(Doubt(f"{text} {remedy}", npv=EITHER_WAY))


def table_of(path: Path, log: Log) -> Table:
    table = read_table(path, log)
    cells = table.cells.rename(columns=lambda name: column_key(name).replace(" ", "_"))
    if cells.columns.has_duplicates:
        raise InputError(
            f"{path.name}: two columns' names differ only in case or spacing. Rename or delete one."
        )
    return replace(table, cells=cells.mask(cells.isin(["NaN", "NULL", "(null)"]), ""))


def texts_of(table: Table, column: str, *, lower: bool = False) -> Any:
    if column not in table.cells:
        return np.full(len(table.cells), "", object)
    codes, cells = table.cells[column].factorize()
    return np.array([as_id(cell).lower() if lower else as_id(cell) for cell in cells], object)[codes]


def numbers_of(table: Table, column: str, *, negative: bool = False) -> Array:
    """Return NaN for a blank cell or an absent column."""
    if column not in table.cells:
        return np.full(len(table.cells), np.nan)
    return table.numbers(column, negative=negative, blank=np.nan)


def which_links(links: Table, marked: BoolArray) -> str:
    return f"{marked.sum():,} of the links, in rows {listing(links.cells.index[marked])}"


def cost_columns(links: Table, options: Options, log: Log) -> dict[str, str]:
    """Return the column of each quantity, which the file may lack."""
    names = list(links.cells.columns)
    periods = {name: int(match[1]) for name in names if (match := _OF_A_PERIOD.fullmatch(name))}
    known = sorted(set(periods.values()))
    if options.period is not None and options.period not in known:
        raise InputError(
            f"{links.name}: has no column of period {options.period}, such as VDF_cap{options.period}. "
            + (f"Its periods are {listing(known)}." if known else "Leave the period out.")
        )
    period = options.period or min(known, default=1)
    if len(known) > 1 and options.period is None:
        log.warn(
            f"{links.name}: has delay columns for the periods {listing(known)}, and only those of {period} "
            f"are read. Choose one, as with {options.how('period', known[-1])}."
        )
    columns = {}
    for quantity, forms in _NAMES.items():
        spelt = [form.replace("#", str(period)) for form in forms]
        present = [name for name in spelt if name in names]
        filled = [name for name in present if _says_something(links, name)]
        columns[quantity] = (filled or present or spelt[-1:])[0]
    unread = [
        name
        for name in names
        if name not in columns.values() and periods.get(name, period) == period
        if _OF_COST.search(name) and not _OF_OTHER_USERS.search(name) and _says_something(links, name)
    ]
    if queues := list(filter(_OF_QUEUES.fullmatch, unread)):
        log.note(f"{links.name}: delay is BPR's, which has no use for the columns {listing(queues, 20)}.")
    if others := [name for name in unread if name not in queues]:
        log.warn(
            f"{links.name}: these columns may bear on a link's cost, and are not read: "
            f"{listing(others, 30)}. If they should count, put them into toll, vdf_fftt or capacity."
        )
    return columns


def _says_something(links: Table, column: str) -> bool:
    """A factor of 1 changes nothing, nor does any other amount of 0."""
    neutral = ["1"] if re.match(r"vdf_p[hl]f", column) else ["0", "0.0", "bpr", "no", "false"]
    if re.match(r"vdf_(alpha|beta|fftt|cap)", column):
        neutral = []
    cells = {re.sub(r"\.0*$", "", text) for text in np.unique(texts_of(links, column, lower=True))}
    return bool(cells - {"", *neutral})


def warn_of_other_tables(folder: Path, log: Log) -> None:
    for name, what in _OTHER_TABLES.items():
        if (folder / name).is_file() and _has_rows(folder / name):
            log.warn(f"{name}: is not read, so costs take no account of its {what}.")
    if settings := [name for name in _SETTINGS if (folder / name).is_file()]:
        log.warn(
            f"{' and '.join(settings)}: not read, so costs take no account of the values of time, PCEs, "
            "speeds, bans and periods there. Capacities are taken as an hour's, and the trips as cars."
        )


def _has_rows(path: Path) -> bool:
    try:
        return bool(len(table_of(path, Log()).cells))
    except InputError as error:
        return "has no data" not in str(error)
