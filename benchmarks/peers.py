"""Give a network to tap-b or AequilibraE, and read back its link flows and its time."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from peers_launch import NoResultError, launch

from fixedlink.exchange import Array, BoolArray
from fixedlink.network.assignment import Roads

TAP_B_ARTIFICIAL = 99999
"""tap-b takes a link of this capacity for one that it added, and writes no flow for it."""


@dataclass(frozen=True)
class Case:
    name: str
    files: tuple[Path, Path]
    roads: Roads
    closed: BoolArray
    """By link of the file. The roads leave these out."""
    trips: Array
    scratch: Path


@dataclass(frozen=True)
class Run:
    flow: Array
    seconds: float
    peak_gib: float | None = None
    own_seconds: float | None = None
    """By tap-b's own clock, which stops while it computes the gap."""
    rounding: float = 0.0
    """The most by which writing a flow to a file can have changed it."""


def _links(roads: Roads) -> dict[str, Array]:
    """Both peers want nodes counted from 1, with the zones first."""
    others = np.setdiff1d(np.concatenate([roads.tail, roads.head]), roads.zones)
    nodes = np.concatenate([roads.zones, others])
    number = np.zeros(nodes.max() + 1, int)
    number[nodes] = np.arange(nodes.size) + 1
    values = {"capacity": roads.capacity, "time": roads.free_time, "alpha": roads.alpha, "beta": roads.beta}
    ends = {"a_node": number[roads.tail], "b_node": number[roads.head]}
    return ends | {name: np.minimum(roads.by_link(own), 1e30) for name, own in values.items()}


def _barred(roads: Roads) -> int:
    """TNTP bars routes through the first so many zones."""
    return int(np.sum(~np.broadcast_to(roads.through, roads.zones.shape)))


def _write_tntp(case: Case) -> None:
    """tap-b stops at missing tags and short rows, which published files have, so it gets a clean copy."""
    links, zones = _links(case.roads), len(case.trips)
    links["capacity"][links["capacity"] == TAP_B_ARTIFICIAL] += 1e-10
    nodes = max(zones, links["a_node"].max(), links["b_node"].max())
    with (case.scratch / "net.tntp").open("w", encoding="ascii") as file:
        file.write(
            f"<NUMBER OF ZONES> {zones}\n<NUMBER OF NODES> {nodes}\n"
            f"<NUMBER OF LINKS> {case.roads.tail.size}\n<FIRST THRU NODE> {_barred(case.roads) + 1}\n"
            "<END OF METADATA>\n"
        )
        for tail, head, capacity, time, alpha, beta in zip(*links.values(), strict=True):
            file.write(f"{tail} {head} {capacity} 0 {time} {alpha} {beta} 0 0 1 ;\n")
    with (case.scratch / "trips.tntp").open("w", encoding="ascii") as file:
        file.write(f"<NUMBER OF ZONES> {zones}\n<TOTAL OD FLOW> {case.trips.sum()}\n<END OF METADATA>\n")
        for origin, row in enumerate(case.trips, 1):
            file.write(f"Origin {origin}\n")
            file.writelines(f"{zone + 1} : {row[zone]};\n" for zone in np.flatnonzero(row))


def tap_b(binary: str, case: Case, gap: float, limit_s: float, *, threads: int, whole: bool) -> Run:
    """Solving lasts from the line that ends its reading to the line of its last iteration."""
    if not (case.scratch / "net.tntp").exists():
        _write_tntp(case)
    # Its gap is actual / least − 1, where ours is 1 − least / actual.
    (case.scratch / "parameters.txt").write_text(
        "<NETWORK FILE> net.tntp\n<TRIPS FILE> trips.tntp\n<FILE PATH> ./\n<DATA PATH> ./\n<OMIT BECKMANN>\n"
        f"<CONVERGENCE GAP> {gap / (1 - gap)}\n<NUMBER OF THREADS> {threads}\n<FLOWS FILE> flows.txt\n",
        encoding="ascii",
    )
    process = launch([binary, "parameters.txt"], case.scratch, limit_s)

    def last(pattern: str) -> tuple[float, re.Match[str]]:
        for at, line in reversed(process.lines):
            if found := re.match(pattern, line):
                return at, found
        raise NoResultError(f"printed no line like `{pattern}`")

    read_at, _ = last("Forward and reverse star lists")
    iterating_at, _ = last("Initialization done")
    solved_at, iteration = last(r"Iteration \d+:.* time ([\d.]+)")
    flows = re.findall(r"\(\d+,\d+\) (\S+)", (case.scratch / "flows.txt").read_text(encoding="ascii"))
    return Run(
        np.array(flows, float),
        process.seconds if whole else solved_at - read_at,
        process.peak_gib if whole else None,
        None if whole else iterating_at - read_at + float(iteration[1]),
        rounding=5e-7,
    )


def aequilibrae(python: str, case: Case, gap: float, limit_s: float, *, conjugacy: str) -> Run:
    np.savez(case.scratch / "case.npz", trips=case.trips, barred=_barred(case.roads), **_links(case.roads))
    script = Path(__file__).resolve().with_name("peers_aequilibrae.py")
    launch([python, str(script), "case.npz", "result.npz", str(gap), conjugacy], case.scratch, limit_s)
    with np.load(case.scratch / "result.npz") as result:
        return Run(result["flow"], float(result["seconds"]))
