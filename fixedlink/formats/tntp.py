"""Networks and trip tables in TNTP, the format of *Transportation Networks for Research*.

Its files have tags in angle brackets, comments after a tilde, and rows of numbers.
"""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fixedlink.errors import Doubt, Faults, InputError, Log, listing
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.formats.networks import LinkNetwork, require_writable
from fixedlink.formats.sources import refuse_table_keys
from fixedlink.formats.spellings import float_or_nan, whole_numbers
from fixedlink.formats.text import read_text
from fixedlink.formats.zone_matrix import ZoneMatrix, from_pairs, refuse_lookup, refuse_name
from fixedlink.network.assignment import Roads
from fixedlink.numerics.kernels import kernel

_TAG = re.compile(r"<([^>\n]*)>([^\n~]*)[^\n]*")
_COMMENT = re.compile(r"~([^\n]*)")

HAS_TRIPS = re.compile(r"(?im)<TOTAL OD FLOW>|^\s*origin\s*\d+\s*:?\s*(\d+\s*:|$)")
_ORIGIN = re.compile(r"(?:Origin|ORIGIN|origin)[ \t]*([^\s;:]*)[ \t]*:?")
_PAIR = re.compile(r"([^\s;:]+)\s*:\s*([^\s;:]*)|[^\s;]+")
_FORM = "Write 'Origin 1', then its trips as '2 : 150.5; 3 : 40;'."
_TAB, _RETURN, _SPACE, _POINT, _ZERO, _COLON, _SEMICOLON = b"\t\r .0:;"

_FIELDS = ("init_node", "term_node", "capacity", "length", "free_flow_time", "b", "power", "speed", "toll")
_NEEDED = 7


@dataclass(frozen=True)
class TntpText:
    name: str
    tags: dict[str, tuple[int, str]]
    """The row and the value of each."""
    comments: list[str]
    body: str
    """The file with tags and comments blanked, so that its rows keep their numbers."""

    def tag(self, tag: str, *, whole: bool = False) -> float | None:
        if tag not in self.tags:
            return None
        row, text = self.tags[tag]
        value = float_or_nan(text)
        if not 0 <= value < math.inf or (whole and not value.is_integer()):
            kind = "whole number" if whole else "number"
            raise InputError(
                f"{self.name}, row {row}: <{tag}> is {text!r}. Write a {kind} that is not negative."
            )
        return value


def read_tntp(path: Path) -> TntpText:
    text = read_text(path).replace("\x1a", "")  # DOS ends a file with this mark
    # Tags and comments are mostly in the first rows, and searching a large file for them is slow.
    end = text.find("\n", max(text.rfind("<"), text.rfind("~"), 0))
    text, rest = (text, "") if end < 0 else (text[:end], text[end:])
    bare = _COMMENT.sub("", text)
    tags = {
        " ".join(tag[1].upper().split()): (bare.count("\n", 0, tag.start()) + 1, tag[2].strip(" \t;"))
        for tag in _TAG.finditer(bare)
    }
    return TntpText(path.name, tags, _COMMENT.findall(_TAG.sub("", text)), _TAG.sub("", bare) + rest)


def read_matrix(path: Path, name: str | None, lookup: str | None, log: Log) -> ZoneMatrix:
    refuse_lookup(path, lookup)
    refuse_name(path, name)
    refuse_table_keys(path, "where", "columns", "missing")
    file = read_tntp(path)
    before, *parts = _ORIGIN.split(file.body)
    if before.strip() or not parts:
        row = before[: len(before) - len(before.lstrip())].count("\n") + 1
        start = repr(before.strip().split("\n")[0].strip()[:40]) if before.strip() else "nothing"
        raise InputError(f"{file.name}, row {row}: found {start} where the first origin should be. {_FORM}")
    row, origins, blocks, rows = before.count("\n") + 1, [], [], []
    for origin, text in zip(parts[::2], parts[1::2], strict=True):
        if not _is_zone(float_or_nan(origin)):
            raise InputError(f"{file.name}, row {row}: the origin is {origin!r}. Write a zone's number.")
        origins.append(float_or_nan(origin))
        blocks.append(_pairs(file.name, row, text))
        rows.append(row)
        row += text.count("\n")
    pairs, sizes = np.concatenate(blocks), [len(block) for block in blocks]
    zones, first, place = np.unique(np.append(origins, pairs[:, 0]), return_index=True, return_inverse=True)
    block_of = np.repeat(np.arange(len(blocks)), sizes)
    cell = place[block_of] * zones.size + place[len(blocks) :]

    def row_of(entry: int) -> int:
        block = block_of[entry]
        text = parts[2 * block + 1]
        start = list(_PAIR.finditer(text))[entry - sum(sizes[:block])]
        return rows[block] + text.count("\n", 0, start.start())

    order = np.argsort(cell, kind="stable")
    if (again := order[1:][np.diff(cell[order]) == 0]).size:
        entry = int(again.min())
        raise InputError(
            f"{file.name}, row {row_of(entry)}: the trips from {origins[block_of[entry]]:.0f} to "
            f"{pairs[entry, 0]:.0f} are given twice. Keep one entry."
        )
    whole = _check_total(file, float(pairs[:, 1].sum()), log)
    ids = [f"{zone:.0f}" for zone in zones]

    def first_row(zone: int) -> int:
        return rows[first[zone]] if first[zone] < len(rows) else row_of(first[zone] - len(rows))

    matrix = ZoneMatrix(file.name, ids, np.empty(0), first_row, whole=whole)
    return from_pairs(path, matrix, (place[block_of], place[len(blocks) :], pairs[:, 1]), log)


def _is_zone(values: Array | float) -> bool:
    return bool(np.all((values >= 0) & (values < 1e15) & (values == np.floor(values))))


def _pairs(name: str, row: int, text: str) -> Array:
    """Return one origin's destinations and trips, by (entry, 2)."""
    pairs = np.empty((len(text) // 3, 2))
    if (count := _plain_pairs(np.frombuffer(text.encode(errors="replace"), np.uint8), pairs)) >= 0:
        return pairs[:count].copy()
    words = text.replace(";", " ").replace(":", " : ").split()
    if len(words) == 3 * words[1::3].count(":"):
        del words[1::3]
        with suppress(ValueError):
            pairs = np.array(words, float).reshape(-1, 2)
            if _is_zone(pairs[:, 0]) and np.all((pairs[:, 1] >= 0) & (pairs[:, 1] < np.inf)):
                return pairs
    for pair in _PAIR.finditer(text):
        if not (pair[1] and _is_zone(float_or_nan(pair[1])) and 0 <= float_or_nan(pair[2]) < math.inf):
            row += text.count("\n", 0, pair.start())
            raise InputError(
                f"{name}, row {row}: cannot use {' '.join(pair[0].split())[:40]!r}. Write a zone's number, "
                "a colon and trips that are not negative, as in '2 : 150.5;'."
            )
    raise InputError(f"{name}, row {row}: cannot read this origin's trips. {_FORM}")


@kernel
def _plain_pairs(text: np.ndarray, pairs: Array) -> int:
    """Fill in `pairs` and return how many there are, or −1 unless every number is a few plain digits.

    Up to 15 digits and their power of ten are both exact, so their quotient is what `float` would give.
    """
    count = side = at = 0
    while at < text.size:
        if text[at] == _SPACE or text[at] == _SEMICOLON or _TAB <= text[at] <= _RETURN:
            at += 1
        elif text[at] == _COLON and side == 1:
            side, at = 2, at + 1
        else:
            whole = digits = power = 0
            while at < text.size and digits <= 15:
                digit = int(text[at]) - _ZERO
                if 0 <= digit <= 9:
                    whole, digits, power = 10 * whole + digit, digits + 1, 10 * power
                elif text[at] == _POINT and side == 2 and not power:
                    power = 1
                else:
                    break
                at += 1
            if side == 1 or not 0 < digits <= 15 or count == len(pairs):
                return -1
            pairs[count, side // 2] = whole / max(power, 1)
            count, side = count + side // 2, 0 if side else 1
    return -1 if side else count


def _check_total(file: TntpText, total: float, log: Log) -> bool:
    """Return whether the file states a total that its trips add up to."""
    stated = file.tag("TOTAL OD FLOW")
    # Published totals are rounded, to six digits or to whole trips.
    if stated is not None and not math.isclose(total, stated, rel_tol=1e-5, abs_tol=0.5):
        text = (
            f"{file.name}: the trips add up to {total:,.10g}, but <TOTAL OD FLOW> is {stated:,.10g}. "
            "Check that the file is whole."
        )
        ratio = stated / total if total else 1.0
        log.doubt(Doubt(text, benefit=(min(ratio, 1.0), max(ratio, 1.0))))
        return False
    return stated is not None


def write_matrices(path: Path, matrices: Mapping[str, Array], zone_ids: Sequence[str]) -> None:
    [matrix] = matrices.values()
    if whole_numbers(zone_ids) is None:
        raise InputError(f"{path.name}: TNTP needs whole numbers as zone ids. Write CSV or OMX instead.")
    total = float(matrix.sum())
    lines = [f"<NUMBER OF ZONES> {len(zone_ids)}", f"<TOTAL OD FLOW> {total!r}", "<END OF METADATA>"]
    for origin, row in zip(zone_ids, matrix.tolist(), strict=True):
        entries = [f"{zone} : {trips!r};" for zone, trips in zip(zone_ids, row, strict=True) if trips]
        lines += ["", f"Origin {origin}", *(" ".join(entries[n : n + 5]) for n in range(0, len(entries), 5))]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


@dataclass(frozen=True)
class _LinkRows:
    name: str
    numbers: IntArray
    cells: list[list[str]]

    def column(self, field: str) -> Array:
        place = _FIELDS.index(field)
        texts = [cells[place] if place < len(cells) else "0" for cells in self.cells]
        try:
            values = np.array(list(map(float, texts)))
        except ValueError:
            values = np.array(list(map(float_or_nan, texts)))
        good, remedy = values >= 0, "Write a number that is not negative."
        if field.endswith("_node"):
            good, remedy = good & (values < 1e15) & (values == np.floor(values)), "Write a node's number."
        elif field not in ("capacity", "free_flow_time"):
            good &= values < np.inf
        if not good.all():
            row, *others = self.numbers[~good]
            also = f" The same holds in rows {listing(others)}." if others else ""
            raise InputError(f"{self.name}, row {row}: {field} is {texts[good.argmin()]!r}. {remedy}{also}")
        return values

    def listed(self, marked: BoolArray) -> str:
        return f"{marked.sum():,} of the links, in rows {listing(self.numbers[marked])}"


def read_network(path: Path | str, *, nodes: Path | str | None = None, log: Log | None = None) -> LinkNetwork:
    """Read a `_net.tntp` file, with coordinates from the file `nodes`. Links' ids count from 1."""
    file, log = read_tntp(Path(path)), log or Log()
    _refuse_other_order(file)
    rows, faults = _link_rows(file), Faults()
    standard = _has_toll_and_type(file)
    columns = {"toll": np.zeros(len(rows.cells))}
    for field in _FIELDS[:_NEEDED] + (("toll",) if standard else ()):
        with faults.gather():
            columns[field] = rows.column(field)
    faults.raise_any()
    if not standard:
        log.note(
            f"{file.name}: its header names no toll as the ninth field, so tolls and types are not read."
        )
    ends = np.array([columns["init_node"], columns["term_node"]]).astype(np.int64)
    first_through = file.tag("FIRST THRU NODE", whole=True) or 0
    if first_through == 1:  # which means "none", even where nodes count from 0
        first_through = 0
    zones = _zone_numbers(file, np.unique(ends), first_through)
    numbers = np.union1d(ends, ends[0] if zones is None else zones)
    zone_numbers = numbers if zones is None else zones
    barred = (ends[0] < first_through) & ~np.isin(ends[0], zone_numbers)
    free_time, capacity = _mend(rows, columns, barred, log)
    tail, head = np.searchsorted(numbers, ends)
    roads = Roads(
        tail=tail,
        head=head,
        zones=np.searchsorted(numbers, zone_numbers),
        free_time=free_time,
        capacity=capacity,
        alpha=columns["b"],
        beta=columns["power"],
        length=columns["length"],
        toll=columns["toll"],
        through=zone_numbers >= first_through,
        zone_ids=[str(zone) for zone in zone_numbers.tolist()],
    )
    return LinkNetwork(
        roads=roads,
        node_ids=[str(node) for node in numbers.tolist()],
        link_ids=[str(link + 1) for link in range(tail.size)],
        link_types=[cells[9] if standard and len(cells) > 9 else "" for cells in rows.cells],
        zones_stated=zones is not None,
        node_xy=None if nodes is None else _coordinates(read_tntp(Path(nodes)), numbers),
        distance_factor=file.tag("DISTANCE FACTOR") or 0.0,
        toll_factor=file.tag("TOLL FACTOR") or 0.0,
    )


def _without_header(file: TntpText) -> dict[int, list[str]]:
    lines = enumerate(file.body.replace(";", " ").split("\n"), 1)
    rows = {row: cells for row, line in lines if (cells := line.split())}
    if rows and all(np.isnan(float_or_nan(cell)) for cell in rows[min(rows)]):
        del rows[min(rows)]
    return rows


def _link_rows(file: TntpText) -> _LinkRows:
    rows = _without_header(file)
    if not rows:
        raise InputError(f"{file.name}: has no links. Write a row for each: {', '.join(_FIELDS)}, link_type.")
    # A row with a field too few or too many would shift its later values into the wrong columns.
    usual = max(_NEEDED, int(np.bincount([len(cells) for cells in rows.values()]).argmax()))
    lines = file.body.split("\n")
    for row, cells in rows.items():
        time_is_blank = len(cells) == usual - 1 and lines[row - 1].strip().split("\t")[4:5] == [""]
        if time_is_blank and float_or_nan(cells[2]) == 0:
            cells.insert(4, "inf")  # a link with no capacity and a blank time is closed
        if len(cells) != usual:
            raise InputError(
                f"{file.name}, row {row}: {' '.join(cells)[:60]!r} has {len(cells)} fields, not {usual}. A "
                f"network's row holds, between spaces or tabs: {', '.join(_FIELDS)}, link_type."
            )
    stated = file.tag("NUMBER OF LINKS", whole=True)
    if stated is not None and stated != len(rows):
        raise InputError(
            f"{file.name}, row {file.tags['NUMBER OF LINKS'][0]}: <NUMBER OF LINKS> is {stated:.0f}, but "
            f"there are {len(rows)}. Check that the file is whole, or correct the tag."
        )
    return _LinkRows(file.name, np.array(list(rows)), list(rows.values()))


def _refuse_other_order(file: TntpText) -> None:
    """Fields are read by position, so a header that orders them otherwise means a misreading."""
    for header in [*file.comments, file.body.lstrip().partition("\n")[0]]:
        text = " ".join(header.lower().split())
        if not re.match(r"(init|tail|from)\w*( node)? (term|head|to)", text):
            continue
        words = ("cap", "length|dist", "time|fft", r"\b(b|alpha)\b", "power")
        places = [match.start() for word in words if (match := re.search(word, text))]
        if places != sorted(places) or re.search(r"power toll", text):
            raise InputError(
                f"{file.name}: its header is {text[:100]!r}, but TNTP's fields are read by position. Put "
                f"them in the order {', '.join(_FIELDS)}, link_type."
            )


def _has_toll_and_type(file: TntpText) -> bool:
    """Some files hold a critical speed and lanes in their place, and say so only in the header."""
    headers = [text.lower() for text in file.comments if re.match(r"\s*(init|tail|from)", text, re.I)]
    header = next((text for text in reversed(headers) if "capacity" in text), "")
    return "toll" in header or len(header.replace(";", " ").split()) < len(_FIELDS)


def _zone_numbers(file: TntpText, nodes: IntArray, first_through: float) -> IntArray | None:
    """Zones count from 1, unless the numbers have holes. Return None if the file does not say which."""
    count, below = file.tag("NUMBER OF ZONES", whole=True), nodes[nodes < first_through]
    if not count:
        return below if below.size else None
    linked = np.count_nonzero((nodes >= 1) & (nodes <= count))
    if linked < count and below.size == count:
        return below
    if linked < count and (nodes.size == count or 2 * linked < count):
        return None
    return np.arange(1, int(count) + 1)


def _mend(rows: _LinkRows, columns: dict[str, Array], barred: BoolArray, log: Log) -> tuple[Array, Array]:
    """Return free times and capacities, with the links that can carry nothing closed."""
    time, capacity = columns["free_flow_time"], columns["capacity"]
    constant = (time == 0) | (columns["b"] == 0) | (columns["power"] == 0) | np.isinf(time)
    if (blocked := (capacity == 0) & ~constant).any():
        log.warn(f"{rows.name}: a capacity of 0 closes {rows.listed(blocked)}.")
    if (unlimited := (capacity == 0) & constant).any():
        log.repair(
            f"{rows.name}: a capacity of 0 has no effect at the constant time of {rows.listed(unlimited)}."
        )
    if np.isinf(time).any():
        log.note(f"{rows.name}: an infinite or blank time closes {rows.listed(np.isinf(time))}.")
    if barred.any():
        log.warn(
            f"{rows.name}: nodes below <FIRST THRU NODE> that are not zones close {rows.listed(barred)}."
        )
    return np.where(blocked | barred, np.inf, time), np.where(capacity == 0, np.inf, capacity)


def _coordinates(file: TntpText, numbers: IntArray) -> Array:
    places: dict[float, list[float]] = {}
    for row, cells in _without_header(file).items():
        node, *xy = (float_or_nan(cell) for cell in cells[:3])
        if len(xy) < 2 or not np.isfinite([node, *xy]).all() or node in places:
            raise InputError(
                f"{file.name}, row {row}: cannot use {' '.join(cells)[:60]!r}. Give each node one row, with "
                "its number, x and y."
            )
        places[node] = xy
    return np.array([places.get(node, [np.nan, np.nan]) for node in numbers.tolist()])


def write_network(path: Path | str, network: LinkNetwork, *, nodes: Path | str | None = None) -> list[str]:
    """Write a `_net.tntp` file, and coordinates to `nodes`. Return the zones' ids as they were written.

    Nodes keep their ids if those follow TNTP's rule. Otherwise they are renumbered, with the zones first.
    """
    roads = network.roads
    require_writable(roads, "TNTP")
    numbers = _numbering(network)
    barred = ~np.broadcast_to(roads.through, roads.zones.shape)
    tags = {
        "NUMBER OF ZONES": roads.zones.size,
        "NUMBER OF NODES": numbers.size,
        "FIRST THRU NODE": numbers[roads.zones[barred]].max(initial=0) + 1,
        "NUMBER OF LINKS": roads.tail.size,
        "DISTANCE FACTOR": network.distance_factor,
        "TOLL FACTOR": network.toll_factor,
        "END OF METADATA": "",
    }
    amounts = (roads.capacity, roads.length, roads.free_time, roads.alpha, roads.beta, 0.0, roads.toll)
    columns = [numbers[roads.tail], numbers[roads.head], *map(roads.by_link, amounts)]
    types = [re.sub(r"[\s;~<>]+", "_", kind) or "0" for kind in network.link_types]
    lines = [f"<{tag}> {value}".strip() for tag, value in tags.items()]
    lines += ["", "\t".join(["~", *_FIELDS, "link_type", ";"])]
    for cells in zip(*(column.tolist() for column in columns), types, strict=True):
        lines.append("\t".join(["", *map(str, cells), ";"]))
    Path(path).write_text("\n".join(lines) + "\n", encoding="utf-8")
    if nodes is not None and network.node_xy is not None:
        places = zip(numbers.tolist(), network.node_xy.tolist(), strict=True)
        text = "".join(f"{node}\t{x}\t{y}\t;\n" for node, (x, y) in places if np.isfinite(x + y))
        Path(nodes).write_text("node\tx\ty\t;\n" + text, encoding="utf-8")
    return [str(zone) for zone in numbers[roads.zones].tolist()]


def _numbering(network: LinkNetwork) -> IntArray:
    """Return each node's number: zones count from 1, and those that bar through routes come first."""
    roads, count = network.roads, len(network.node_ids)
    zones = roads.zones[np.argsort(np.broadcast_to(roads.through, roads.zones.shape), kind="stable")]
    numbers = np.array(whole_numbers(network.node_ids) or np.zeros(count), np.int64)
    if numbers.min() > 0 and np.array_equal(numbers[zones], np.arange(1, zones.size + 1)):
        return numbers
    return np.argsort(np.concatenate([zones, np.setdiff1d(np.arange(count), zones)])) + 1
