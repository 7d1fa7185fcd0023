"""The sentences, table and charts of a project's paths over time."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.report.account import Row, Table, money, percent_scale, scale_for
from fixedlink.report.charts_kinds import GAIN, PALETTE, TOTAL, Plot, Series
from fixedlink.results.results import ProjectResults

MODELS = {
    "myopic": "Households save as if today's prices would last, so nothing moves before the project opens.",
    "foresight": "Households foresee all prices, so saving moves as soon as the project is announced.",
    "growth": "The economy grows, households foresee all prices, and capital is costly to install.",
}
_MOST_LINES = 5


def error_percent(error: float) -> str:
    """An estimated error is never known to be nil."""
    return "under 0.01%" if error < 1e-4 else f"{error:.2%}"


def described(project: ProjectResults, currency: str) -> dict[str, Any] | None:
    if not (found := project.summary.get("dynamics")) or project.regions is None:
        return None
    lead = (
        f"The project is announced in year {found['announcement_year']} and opens in year "
        f"{found['opening_year']}. Its whole future is worth "
        f"{money(found['ev_intertemporal'], currency)} to the regions at the "
        f"announcement. That is as good as {money(found['ev_lasting'], currency)} in every year from the "
        f"opening on, against {money(project.summary['ev'], currency)} a year when capital is held fixed."
    )
    if found["trend_growth"]:
        lead += (
            f" Both yearly amounts are at the economy's size in year {found['start_year']}, and grow with it "
            f"by {found['trend_growth']:.2%} a year."
        )
    years = found["modelled_years"]
    method = (
        f"{MODELS.get(found['model'], '')} These gains are discounted as households do, and not at the "
        "appraisal's rate. "
        + (f"The network was solved for the years {', '.join(map(str, years))}. " if years else "")
        + f"The paths end in year {found['end_year']}, and a longer horizon would move the gains by "
        f"{error_percent(found['horizon_error'])}."
    )
    return {"lead": lead, "method": method, "regions": _regions(project.regions, currency)}


def _regions(regions: pd.DataFrame, currency: str) -> Table:
    ranked = regions.sort_values("ev_intertemporal", ascending=False, kind="stable")
    whole, yearly = scale_for(ranked["ev_intertemporal"]), scale_for([*ranked["ev_lasting"], *ranked["ev"]])
    percent, unit = percent_scale(ranked["ev_intertemporal_percent"]), yearly.unit(currency, "a year")
    heads = (
        f"Worth, {whole.unit(currency)}",
        "% of consumption",
        f"Lasting, {unit}",
        f"Capital fixed, {unit}",
    )
    rows = (
        Row(
            str(row.region),
            (
                whole(row.ev_intertemporal, "+"),
                percent(row.ev_intertemporal_percent, "+"),
                yearly(row.ev_lasting, "+"),
                yearly(row.ev, "+"),
            ),
        )
        for row in ranked.itertuples()
    )
    return Table("Region", heads, tuple(rows))


def path_charts(project: ProjectResults, currency: str) -> dict[str, Plot]:
    """Return nothing for a path that is only numerical noise."""
    found, paths = project.summary.get("dynamics"), project.tables.get("paths")
    if not found or paths is None or project.regions is None:
        return {}
    gains = project.regions.set_index("region")["ev_intertemporal"].abs()
    if gains.sum() <= 10 * found["numerical_error"]:
        return {}
    shown = gains.nlargest(_MOST_LINES).index
    note = f"The {_MOST_LINES} regions that gain or lose most, of {len(gains):,}." * (
        len(gains) > _MOST_LINES
    )
    charts = {
        f"path_{key}": _change(paths, key, shown, note) for key in ("consumption", "capital", "investment")
    }
    return charts | {"path_benefit": _benefit(project.tables["path_benefits"], currency)}


def _change(paths: pd.DataFrame, key: str, shown: pd.Index, note: str) -> Plot:
    def line(label: str, rows: pd.DataFrame, colour: str) -> Series:
        sums = rows.groupby("period")[[key, f"{key}_before"]].sum()
        percent = 100 * (sums[key] / sums[f"{key}_before"].where(sums[f"{key}_before"] > 0) - 1).fillna(0)
        return Series(label, "line", sums.index.to_numpy(float), percent.to_numpy(float), colour)

    lines = [
        line(str(name), paths[paths["region"] == name], colour) for name, colour in zip(shown, cycle(PALETTE))
    ]
    lines += [line("All regions", paths, TOTAL)] * (len(shown) > 1)
    return Plot(key.capitalize(), "% above the baseline", "Year", tuple(lines), note)


def _benefit(table: pd.DataFrame, currency: str) -> Plot:
    direct = (table["direct_benefit"] + table["external_benefit"]).to_numpy(float)
    whole, years = direct + table["wider_impact"].to_numpy(float), table["year"].to_numpy(float)
    scale = scale_for(np.r_[direct, whole].tolist(), least=2)
    series = (
        Series("Direct and external benefits", "line", years, direct / scale.size, GAIN),
        Series("With the wider impact", "line", years, whole / scale.size, TOTAL),
    )
    note = "The economy's gain counts when it is consumed: less while capital is built up, and more later."
    return Plot("Benefit by year, not discounted", scale.unit(currency, "a year"), "Year", series, note)
