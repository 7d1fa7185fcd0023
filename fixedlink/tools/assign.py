"""`fixedlink assign`: a network file and a demand file in, link flows out."""

from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fixedlink.errors import InputError, Log, listing, suggestion
from fixedlink.exchange import Array, BoolArray
from fixedlink.formats.files import on_zones, read_network, read_zone_matrix, write_matrices
from fixedlink.formats.known import GMNS_FILES
from fixedlink.formats.networks import FASTEST_ROAD_KPH, LinkNetwork, implied_kph, odd_speeds
from fixedlink.formats.sources import knowing
from fixedlink.formats.spellings import places
from fixedlink.formats.text import spreadsheet_safe, write_rows
from fixedlink.network import Assignment, Trips, assign
from fixedlink.network.users import USUAL_ROUTE_SPREAD
from fixedlink.scratch import drafting, identity

_HEADINGS = {
    "--output": b"from_node,to_node,flow,cost",
    "--skims": b"origin,destination,time,distance,toll,cost",
    "--select-output": b"origin,destination,trips",
}


def _check_options(request: Namespace) -> None:
    if request.route_spread is not None and not request.logit:
        raise InputError("--route-spread is the logit's. Add --logit, or leave it out.")
    if request.logit and request.system_optimum:
        raise InputError("--logit and --system-optimum exclude each other. Leave one out.")
    if request.select_output and not request.select_link:
        raise InputError("--select-output has no link to trace. Add --select-link FROM,TO.")
    if request.threads is not None and request.threads < 1:
        raise InputError(f"--threads is {request.threads}. Give 1 or more.")


def output_files(request: Namespace) -> dict[str, Path]:
    """Return the files to write, by option."""
    files = {"--output": request.output, "--skims": request.skims}
    if request.select_link:
        beside = request.output.parent / f"{request.output.stem}_selected.csv"
        files["--select-output"] = request.select_output or beside
    return {option: path for option, path in files.items() if path}


def run(request: Namespace, log: Log) -> Assignment:
    """Read, solve and write as the command's arguments ask. On any failure, earlier outputs stay."""
    _check_options(request)
    outputs = output_files(request)
    check_outputs(outputs, request.network, request.demand)
    network, trips = _read(request, log)
    selected = _selected_links(network, request)
    spread = USUAL_ROUTE_SPREAD if request.logit and request.route_spread is None else request.route_spread
    options = {"gap": request.gap, "system_optimum": request.system_optimum, "threads": request.threads}
    with drafts(outputs) as files:
        try:
            result = assign(network.open_roads(), trips, route_spread=spread, **options)
        except InputError as error:
            names = f"{request.demand.name} on {request.network.name}"
            raise InputError(*(f"{names}: {fault}" for fault in error.faults)) from None
        columns = {"flow": _on_all(network, result.flow, 0), "cost": _on_all(network, result.cost[0], np.inf)}
        if request.system_optimum:
            columns["marginal_toll"] = _on_all(network, result.marginal_toll, 0)
        if request.select_link:
            by_pair, by_link = result.select_link(np.flatnonzero(selected[~network.closed]))
            columns["selected_flow"] = _on_all(network, by_link, 0)
            write_matrices(files["--select-output"], {"trips": by_pair}, network.zone_ids)
        if request.skims:
            write_matrices(files["--skims"], result.skims(), network.zone_ids)
        ids = np.array([spreadsheet_safe(node) for node in network.node_ids], object)
        rows = zip(ids[network.roads.tail], ids[network.roads.head], *columns.values(), strict=True)
        write_rows(files["--output"], ["from_node", "to_node", *columns], rows)
    return result


def _read(request: Namespace, log: Log) -> tuple[LinkNetwork, Trips]:
    options = {"options": _gmns_options(request)} if request.gmns else {}
    network = read_network(request.network, log=log, **options)
    if network.closed.all():
        raise InputError(f"{request.network.name}: every link is closed to cars. Open at least one.")
    _check_speeds(network, request.network.name, log)
    demand = read_zone_matrix(knowing(request.demand, network.zone_ids), request.matrix, request.lookup, log)
    nodes = [] if network.zones_stated else [at for at in places(demand.ids, network.zone_ids) if at >= 0]
    if nodes:
        log.note(f"{request.network.name} names no zones, so the demand's ids are taken as those of nodes.")
        network = network.with_zones([network.zone_ids[at] for at in nodes])
    matrix = on_zones(demand, network.zone_ids, log)
    if within := np.trace(matrix):
        log.note(f"{within:,.10g} of {matrix.sum():,.10g} trips stay within their zone, and load no link.")
    toll = network.toll_factor if request.toll_factor is None else request.toll_factor
    distance = network.distance_factor if request.distance_factor is None else request.distance_factor
    if toll or distance:
        log.note(f"A link costs its time + {distance:g} × length + {toll:g} × toll.")
    if np.any(network.roads.toll) and (currency := getattr(network, "currency", "")):
        log.note(f"Tolls are in {currency}, and --toll-factor is the minutes that one of those is worth.")
    if request.toll_factor is None and not toll and np.any(network.roads.toll):
        log.warn("The network has tolls, but they add nothing to cost. Give --toll-factor to count them.")
    return network, Trips(matrix, toll_factor=toll, distance_factor=distance)


def _gmns_options(request: Namespace) -> object:
    from fixedlink.formats.gmns_tables import KM, KPH, Options  # and with it pandas

    if not (request.network.is_dir() or request.network.name in GMNS_FILES[:2]):
        raise InputError(f"--gmns is given, but {request.network.name} is no GMNS folder. Leave it out.")
    choices: dict[str, Mapping[str, Any]] = {
        "one_way": {"true": True, "false": False},
        "zero": {"closed": "closed", "blank": "blank"},
        "capacity": {"lane": "lane", "link": "link"},
        "zone_node": {"centroid": "centroid", "central": "central"},
        "period": {str(number): number for number in range(1, 100)},
        "length": KM,
        "speed": KPH,
    }
    given: dict[str, Any] = {}
    for text in request.gmns or ():
        name, _, value = (part.strip().lower() for part in text.partition("="))
        if name == "car_uses" and value:
            given[name] = [use.strip() for use in value.split(",")]
        elif name not in choices:
            keys = listing([*choices, "car_uses"])
            raise InputError(f"--gmns is {text!r}. Write KEY=VALUE, with one of the keys {keys}.")
        elif value not in choices[name]:
            raise InputError(f"--gmns {name} is {value!r}. {suggestion(value, choices[name])}")
        else:
            given[{"length": "km", "speed": "kph"}.get(name, name)] = choices[name][value]
    return Options(**given)


def _check_speeds(network: LinkNetwork, name: str, log: Log) -> None:
    if network.km_per_length is None or network.hours_per_time is None:
        return
    roads = network.roads
    km = roads.by_link(roads.length) * network.km_per_length
    hours = np.where(network.closed | (km == 0), np.nan, roads.free_time * network.hours_per_time)
    if odd := np.flatnonzero(odd_speeds(km, hours, FASTEST_ROAD_KPH)[0]).tolist():
        links = listing(dict.fromkeys(network.link_ids[link] for link in odd))
        log.warn(
            f"{name}: the time and length of link {network.link_ids[odd[0]]} make a speed of "
            f"{implied_kph(km, hours)[odd[0]]:,.4g} km/h. Correct these links, or the file's units: {links}."
        )


def _selected_links(network: LinkNetwork, request: Namespace) -> BoolArray:
    """Mark the links that `--select-link` names, with any that are parallel to them."""
    ids, roads = np.array(network.node_ids, object), network.roads
    selected = np.zeros(roads.tail.size, bool)
    for text in request.select_link or ():
        tail, _, head = (part.strip() for part in text.partition(","))
        links = (ids[roads.tail] == tail) & (ids[roads.head] == head) & ~network.closed
        if not links.any():
            raise InputError(
                f"--select-link is {text!r}, but {request.network.name} has no such open link. Give the ids "
                f"of its two nodes, as in {ids[roads.tail[0]]},{ids[roads.head[0]]}."
            )
        selected |= links
    return selected


def _on_all(network: LinkNetwork, by_open_link: Array, if_closed: float) -> list[float]:
    values = np.full(network.roads.tail.size, float(if_closed))
    values[~network.closed] = by_open_link
    return values.tolist()


def check_outputs(outputs: Mapping[str, Path], network: Path, demand: Path) -> None:
    taken = {identity(path): "an input" for path in (network, demand)}
    if network.is_dir() or network.name in GMNS_FILES:
        folder = network if network.is_dir() else network.parent
        taken |= {identity(folder / name): "an input" for name in GMNS_FILES}
    for option, path in outputs.items():
        suffixes = (".csv",) if option == "--output" else (".csv", ".omx")
        if path.suffix.lower() not in suffixes or path.is_dir():
            raise InputError(f"{option} is {path}. Name a file that ends in {' or '.join(suffixes)}.")
        if identity(path) in taken:
            raise InputError(f"{option} is {path}, which is also {taken[identity(path)]}. Name another file.")
        taken[identity(path)] = option
        if path.is_file() and not _is_earlier_output(option, path):
            raise InputError(
                f"{option} is {path}, which exists and is no earlier output of that kind. Move it, or name "
                "another file."
            )


def _is_earlier_output(option: str, path: Path) -> bool:
    try:
        with path.open("rb") as file:
            start = file.read(100)
    except OSError:
        return False
    if start and path.suffix.lower() == ".omx":
        from fixedlink.formats import omx

        return omx.is_ours(path)
    return not start or start.startswith(_HEADINGS[option])


@contextmanager
def drafts(outputs: Mapping[str, Path]) -> Iterator[dict[str, Path]]:
    """Yield a draft beside each output, and put them in place if the block succeeds."""
    try:
        with ExitStack() as stack:
            files = {option: stack.enter_context(drafting(path)) for option, path in outputs.items()}
            yield files
            for path in filter(Path.exists, outputs.values()):
                path.open("ab").close()  # fails if it is read-only, or open in a spreadsheet on Windows
            for option, path in outputs.items():
                files[option].replace(path)
    except OSError as error:
        raise InputError(
            f"{error.filename or 'The results'}: cannot be written ({error.strerror or error}). Close the "
            "file if it is open, or choose another place."
        ) from None
