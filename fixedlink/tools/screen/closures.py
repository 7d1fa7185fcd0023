"""`--closures`: find the lines whose loss would cost most, by three ever dearer measures."""

import re
from collections.abc import Iterator
from itertools import islice

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from fixedlink.appraisal.local_traffic import local_hour_cost
from fixedlink.coupling.routing import loading
from fixedlink.errors import Log
from fixedlink.gis.link_names import link_names
from fixedlink.keys.geography import Close, CloseLine
from fixedlink.keys.study import ProjectKeys
from fixedlink.network.detours import by_cost_of_detour
from fixedlink.study.estimates import SolvedBaseline
from fixedlink.supply.supply import BaseSupply
from fixedlink.tools.screen.corridors import roads_of
from fixedlink.tools.screen.trials import Trials, benefit_of, trial_columns
from fixedlink.tools.sweep.worker import RunRecord

_SPARE, _ROUNDS = 5, 4


def _lines_of(supply: BaseSupply, link: int) -> list[int]:
    """A road that is stored as a row each way closes as one line would."""
    line = int(supply.layout.line[link])
    reverse = int(supply.layout.lines.reverse_row[line])
    return (
        [line, reverse]
        if reverse >= 0 and supply.baseline.open[supply.layout.line == reverse].any()
        else [line]
    )


def _suspects(baseline: SolvedBaseline) -> Iterator[tuple[int, float]]:
    """Yield one link of each run that carries the same traffic throughout, with a guess at the loss."""
    solved, supply, seen = loading(baseline.state), baseline.supply, set()
    road, km = roads_of(supply, supply.layout.continuations(supply.baseline.open)), supply.graph.length_km
    for run, loss in by_cost_of_detour(solved, road, local_hour_cost(solved, solved)):
        links = np.flatnonzero(road // 2 == run)
        link = int(links[km[links].argmax()])
        if supply.layout.line[link] not in seen:
            seen.update(_lines_of(supply, link))
            yield link, loss


def _unnumbered(message: str) -> str:
    """No table has a closure's number."""
    return re.sub(
        r"([Pp])roject closure \d+", lambda name: "This case" if name[1] == "P" else "this case", message
    )


def closure_table(trials: Trials, baseline: SolvedBaseline, count: int, log: Log) -> pd.DataFrame:
    """Return the closures that were tried: those solved exactly first, and each kind by its loss."""
    supply, suspects = baseline.supply, _suspects(baseline)
    links: dict[str, int] = {}
    quick: dict[str, RunRecord] = {}

    def closing(names: list[str]) -> dict[str, ProjectKeys]:
        def close(link: int) -> list[Close]:
            return [
                CloseLine(layer=supply.links["layer"].iloc[link], line=line)
                for line in _lines_of(supply, link)
            ]

        return {name: ProjectKeys(close=close(links[name])) for name in names}

    def worst() -> pd.Series:
        return (
            pd.Series({name: benefit_of(record) for name, record in quick.items()}, dtype=float)
            .dropna()
            .nsmallest(count)
        )

    scores: dict[str, float] = {}
    for _ in range(_ROUNDS):
        if not (batch := list(islice(suspects, count + _SPARE))):
            break
        if len(so_far := worst()) == count and len(quick) > count + _SPARE:
            # The next might lose as much for its score as any has so far.
            highest = np.nanmax(
                [-benefit_of(quick[name]) / score for name, score in scores.items() if score > 0] or [1.0]
            )
            if batch[0][1] * highest < -so_far.iloc[-1]:
                break
        new = {f"closure {number}": link for number, (link, _) in enumerate(batch, len(links) + 1)}
        scores |= {name: score for name, (_, score) in zip(new, batch, strict=True)}
        links |= new
        quick |= trials.solve("Estimating closures", closing(list(new)), quick=True)
    exact = trials.solve("Solving the worst closures", closing(list(worst().index)), quick=False)
    rows = supply.links.iloc[list(links.values())].reset_index(drop=True)
    table = pd.DataFrame(rows[["link_id", "layer"]]).assign(name=link_names(rows))
    table = table.join(trial_columns(list(links), quick, exact, _unnumbered, log))
    if failed := int((table["failure"] != "").sum()):
        log.warn(
            f"{failed:,} of the closures have no figure, and may matter most: one that cuts trips off "
            "cannot be valued unless they choose their destinations. closures.csv gives each cause."
        )
    if isinstance(rows, gpd.GeoDataFrame):
        line, shapes = supply.layout.line, supply.links.geometry.to_numpy()
        whole = [shapely.multilinestrings(shapes[line == line[link]]) for link in links.values()]
        table = gpd.GeoDataFrame(table, geometry=whole, crs=rows.crs)
    return table.sort_values(["annual_benefit", "estimate"], ignore_index=True)
