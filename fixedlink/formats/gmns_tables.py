"""The tables of a GMNS folder: their units, and each link's directions, access, time and capacity."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS, Geod
from pyproj.exceptions import CRSError

from fixedlink.errors import EITHER_WAY, Doubt, Faults, InputError, Log, listing, suggestion
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.osm_rules import MILE_KM
from fixedlink.formats.spellings import column_key
from fixedlink.formats.table_files import read_table
from fixedlink.formats.tables import Table, as_id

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
_CAR_USES = {"all", "auto", "car", "sov"}
_LONGEST_MEASURED_KM = 0.5  # a longer link may be far from straight
_TWINNED_SHARE = 0.25  # of undirected rows. Two roads between the same two nodes are rare.


@dataclass(frozen=True, kw_only=True)
class Options:
    one_way: bool | None = None
    """True if every row is one direction whatever `directed` says, and false if `directed` is right."""
    zero: str | None = None
    """What 0 lanes, or a capacity of 0, means: "closed" or "blank"."""
    capacity: str | None = None
    """What `capacity` is that of: a "lane" or the "link"."""
    zone_node: str | None = None
    """Where a zone of several nodes loads: only at a "centroid", or else at its most "central" node."""
    period: int | None = None
    car_uses: Sequence[str] = ()
    km: float | None = None
    """In a unit of length. The next two are those of speed and of `vdf_fftt`."""
    kph: float | None = None
    hours: float | None = None
    crs: str | None = None
    layer: str | None = None
    """The key of a study's layer, whose link types may fill in what is blank."""

    def how(self, name: str, value: str | int | bool) -> str:
        """Say how to give an option, for a message."""
        if self.layer is None:
            return f"--gmns {name}={str(value).lower()}"
        written = f'"{value}"' if isinstance(value, str) else str(value).lower()
        section = "units" if name in ("length", "speed") else "gmns"
        return f"{self.layer}.{section}.{name} = {f'[{written}]' if name == 'car_uses' else written}"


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
    straight = _straight_km(ends_xy, placed, log)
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


def _straight_km(ends_xy: Array, crs_name: str | None, log: Log) -> Array:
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


def _cost_columns(links: Table, options: Options, log: Log) -> dict[str, str]:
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


class LinkFile:
    """The rules of `link.csv`. Arrays are by its rows."""

    def __init__(self, links: Table, options: Options, log: Log) -> None:
        self.links, self.name, self.options, self.log = links, links.name, options, log
        self.columns = _cost_columns(links, options, log)
        self.numbers: dict[str, Array] = {}

    def read_numbers(self, faults: Faults) -> None:
        for quantity in [name for name in self.columns if name != "uses"]:
            with faults.gather():
                self.numbers[quantity] = numbers_of(self.links, self.columns[quantity])
        faults.raise_any()
        self._refuse(self.numbers["plf"] == 0, self.columns["plf"], "Give a factor above 0.")

    def _which(self, marked: BoolArray) -> str:
        return f"{marked.sum():,} of the links, in rows {listing(self.links.cells.index[marked])}"

    def _repair(self, marked: BoolArray, text: str) -> None:
        if marked.any():
            self.log.repair(f"{self.name}: {text} for {self._which(marked)}.")

    def _refuse(self, bad: BoolArray, column: str, remedy: str) -> None:
        if bad.any():  # if none is, the file may lack the column
            self.links.refuse(bad, column, remedy)

    def is_undirected(self) -> BoolArray:
        texts = texts_of(self.links, "directed", lower=True)
        both_ways, understood = np.isin(texts, ["0", "false", "no"]), np.isin(texts, ["", "1", "true", "yes"])
        self._refuse(~both_ways & ~understood, "directed", "Write true (one way) or false (both ways).")
        if self.options.one_way:
            self._repair(both_ways, "directed is overruled, and is true,")
            return np.zeros_like(both_ways)
        self._repair(texts == "", "directed is not given, and is taken as true,")
        flagged = ~np.isin(texts_of(self.links, "dir_flag"), ["", "1"])
        if flagged.any() and "directed" not in self.links.cells:
            self.log.warn(
                f"{self.name}: dir_flag is not 1 for {self._which(flagged)}. It only says how a shape is "
                "drawn, so they run from from_node_id to to_node_id alone. If they run both ways, set "
                f"directed to false. If not, give {self.options.how('one_way', True)}."
            )
        return both_ways

    def twins(self, both_ways: BoolArray, ends: list[IntArray]) -> list[str]:
        """Warn of undirected rows that seem to be one direction each, and return the warning."""
        tail, head = (nodes.astype(np.int64) for nodes in ends)
        pair, reverse = (tail << 32) + head, (head << 32) + tail
        twinned = both_ways & (tail != head) & np.isin(reverse, pair[both_ways])
        if self.options.one_way is not None or twinned.sum() <= _TWINNED_SHARE * both_ways.sum():
            return []
        text = (
            f"{self.name}: {twinned.sum():,} of the {both_ways.sum():,} rows that are marked as undirected "
            "have another row for the way back. If each row is one direction, capacities are doubled and "
            f"one-way roads run both ways: give {self.options.how('one_way', True)}. If directed is right, "
            "give false."
        )
        self.log.doubt(Doubt(text, npv=EITHER_WAY))
        return [text]

    def bars_cars(self, folder: Path) -> BoolArray:
        cars, letters = _CAR_USES | {use.lower() for use in self.options.car_uses}, set[str]()

        def uses(text: str) -> set[str]:
            words = {use.strip() for use in re.split("[,;]", text)}
            return words.union(*(word for word in words if set(word) <= letters))

        if (folder / "use_group.csv").is_file():
            column = partial(texts_of, table_of(folder / "use_group.csv", self.log), lower=True)
            # Emme's table of modes, whose letters allowed_uses runs together.
            letters = {mode for mode in column("mode") if len(mode) == 1}
            cars |= set(column("mode")[column("type") == "auto"]) - {""}
            groups = list(zip(column("use_group"), column("uses"), strict=True))
            while more := {name for name, members in groups if uses(members) & cars} - cars:
                cars |= more
        codes, allowed = pd.factorize(texts_of(self.links, self.columns["uses"], lower=True))
        shut = np.array([bool(text) and not uses(text) & cars for text in allowed])
        if (barred := shut[codes]).any():
            (self.log.warn if barred.all() else self.log.note)(
                f"{self.name}: {self.columns['uses']} names none of {listing(sorted(cars))}, which closes "
                f"{self._which(barred)}. They allow {listing(map(repr, allowed[shut]))}. If cars go "
                f"by another name, give it, as with {self.options.how('car_uses', 'NAME')}."
            )
        return np.asarray(barred)

    def measure_blanks(self, used: BoolArray, ends_xy: Array, units: Units) -> None:
        """Give a link that has no length the distance between its nodes, where its time needs one."""
        blank = used & np.isnan([self.numbers[name] for name in ("length", "fftt", "miles")]).all(axis=0)
        if blank.any() and units.km and (crs := self.options.crs or units.crs):
            km = _straight_km(ends_xy, crs, self.log)
            blank &= km < _LONGEST_MEASURED_KM
            self._repair(blank, "took the distance between the nodes")
            self.numbers["length"] = np.where(blank, km / units.km, self.numbers["length"])

    def without_room(self, barred: BoolArray, twins: list[str]) -> BoolArray:
        numbers, options = self.numbers, self.options
        for quantity in ("capacity", "cap", "lanes", "free_speed") if options.zero == "blank" else ():
            name, zero = "vdf_cap" if quantity == "cap" else quantity, numbers[quantity] == 0
            self._repair(zero, f"{name} is 0, and is taken as blank,")
            numbers[quantity] = np.where(zero, np.nan, numbers[quantity])
        by_lanes = (numbers["lanes"] == 0) | (numbers["capacity"] == 0)
        empty = ~barred & np.where(np.isnan(numbers["cap"]), by_lanes, numbers["cap"] == 0)
        text = f"{self.name}: 0 lanes or a capacity of 0 closes {self._which(empty)}."
        if empty.any() and options.zero:
            self.log.note(text)
        elif empty.any():
            text += f" If 0 stands for not known, give {options.how('zero', 'blank')}"
            text += ", and a capacity or capacity_per_lane to each link type." if options.layer else "."
            if (empty | barred).all():
                raise InputError(f"{text} As it is, every link is closed to cars.", *twins)
            self.log.warn(text)
        return np.asarray(empty)

    def minutes(self, closed: BoolArray, units: Units) -> Array:
        """Return NaN where a study's link type is to give the speed."""
        length, miles, mph, fftt = (self.numbers[name] for name in ("length", "miles", "mph", "fftt"))
        speed = self.numbers["free_speed"] * units.lengths_per_hour
        if units.km:  # DTALite's columns in miles overrule the others
            length = np.where(np.isnan(miles), length, miles * MILE_KM / units.km)
            speed = np.where(np.isnan(mph), speed, mph * MILE_KM / units.km)
        else:
            length, speed = np.where(np.isnan(miles + mph), [length, speed], [miles, mph])
        by_speed, stopped = ~closed & np.isnan(fftt), (speed == 0) if self.options.layer else ~(speed > 0)
        self._refuse(by_speed & np.isnan(length), "length", "Give a length, or minutes in vdf_fftt.")
        self._refuse(by_speed & stopped, "free_speed", "Give a speed above 0, or minutes in vdf_fftt.")
        self._repair(np.isnan(self.numbers["length"]) & ~closed, "took a length of 0")
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(closed, np.inf, np.where(by_speed, 60 * length / speed, fftt))

    def capacity(self, closed: BoolArray, types: Any) -> Array:
        capacity, lanes, cap = (self.numbers[name] for name in ("capacity", "lanes", "cap"))
        by_column = ~closed & ~(cap > 0) & (capacity > 0)
        if (blank := ~closed & ~(cap > 0) & ~by_column).any():
            meaning = "that of the link type, if it has one" if self.options.layer else "unlimited"
            self.log.note(f"{self.name}: capacity is not given, and is {meaning}, for {self._which(blank)}.")
        if (self.options.capacity or self._capacity_of(by_column & (lanes > 0), types)) == "lane":
            self._repair(by_column & np.isnan(lanes), "lanes is not given, and is taken as 1,")
            capacity = capacity * np.where(lanes > 0, lanes, 1)
        both = (cap > 0) & (capacity > 0)
        if self.options.layer and both.any() and (hours := np.median(cap[both] / capacity[both])) > 1.5:
            text = (
                f"{self.name}: vdf_cap is typically {hours:.3g} times capacity × lanes, so it may be that of "
                "several hours. A study takes it for an hour's: divide it by the period's hours, or "
                "delete it."
            )
            self.log.doubt(Doubt(text, npv=EITHER_WAY))
        capacity = np.where(cap > 0, cap, np.where(capacity > 0, capacity, np.inf))
        return np.asarray(capacity * np.nan_to_num(self.numbers["plf"], nan=1.0))

    def _capacity_of(self, used: BoolArray, types: Any) -> str:
        """Tell whether `capacity` is a "lane"'s, as the specification has it, or the whole "link"'s."""
        capacity, lanes = self.numbers["capacity"][used], self.numbers["lanes"][used]
        if not (lanes > 1).any():
            return "lane"
        rows = pd.DataFrame({"lanes": lanes, "per_lane": (capacity / lanes).round()})
        kinds = rows.groupby(types[used]).nunique()
        telling = kinds[kinds["lanes"] > 1]
        grows = len(telling) > 0 and (telling["per_lane"] == 1).all()
        cells, choice = self.links.cells, f"give {self.options.how('capacity', 'link')}, or else lane."
        # osm2gmns 1.0 multiplies by the lanes. Earlier versions, which write from_biway, are told by values.
        if "osm_way_id" in cells and (grows or (telling.empty and "from_biway" not in cells)):
            self.log.warn(
                f"{self.name}: capacity is read as that of all lanes together, as osm2gmns writes it. To "
                f"confirm it, {choice}"
            )
            return "link"
        if grows:
            self.log.warn(
                f"{self.name}: capacity is read as that of one lane, as GMNS defines it, but it grows in "
                f"step with lanes. If it is that of all lanes, {choice}"
            )
        return "lane"
