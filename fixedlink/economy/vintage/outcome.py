"""One solved state of a vintage model, and what the model says that a change is worth."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fixedlink.economy.blocks import Ledger
from fixedlink.economy.plants import PlantOutcome
from fixedlink.economy.vintage.data import VintageData, by_market, sizes
from fixedlink.economy.vintage.models import PROGRAMMES, SPATIAL_PRICE
from fixedlink.exchange import Array

Measure = Literal["cost", "profit", "surplus", "equivalent variation"]


@dataclass(frozen=True)
class VintageOutcome:
    """What a model lacks is `None`. With budgets, money is in units of the first wage."""

    data: VintageData
    model: str
    closure: str | None
    plants: PlantOutcome
    """Costs include premiums on scarce labour. In A:VIII, prices and costs are net of markdowns."""
    price: Array
    """(region, good), at the mill. Not a number where the region cannot make the good and has no market."""
    demand_price: Array
    """(region, good): of a homogeneous good, or of the mix of origins that plants buy."""
    flow: Array | None
    """(origin, destination, good). Demand given by origin is not carried. `None` with national markets."""
    demand: Array | None
    """(region, good): final demand where it is used; (1, good) in E:5."""
    wage: Array
    """(region, skill), with any premium from the region's labour supply."""
    employment: Array
    """(region, skill), carriers included."""
    income: Array | None
    """(region, skill): what households spend."""
    consumption: Array | None
    """(origin, destination, skill, good)"""
    utility: Array | None
    """(region, skill)"""
    transport_bill: float
    measure: Measure
    objective: float | None
    """Total cost, profit or surplus. `None` with households, or where demand has no surplus."""
    values: dict[str, Array]
    """The whole ledger (`blocks.py`), with the duals `toll`, `markdown`, `premium` and `sector_premium`,
    and `public_demand`, where the model has them."""
    residual: float
    warnings: tuple[str, ...] = ()
    """To be passed on to the user."""


@dataclass(frozen=True)
class Benefit:
    """A gain is positive: a fall in cost, or a rise in profit, surplus or households' welfare."""

    measure: Measure
    total: float | None
    by_household: Array | None = None
    """(region, skill), at the prices before."""
    note: str | None = None
    """Why there is no total, or what it leaves out."""


def _no_surplus(data: VintageData, model: str, demand: Array) -> str | None:
    assert data.linear_demand is not None
    slope = data.linear_demand.slope
    if not np.allclose(slope, slope.swapaxes(1, 2), rtol=1e-9, atol=1e-12 * np.abs(slope).max()):
        return "Demand slopes are not symmetric, so surplus depends on the path of prices and is not defined."
    crossed = (slope * (1 - np.eye(slope.shape[1]))).any(axis=2)
    if model in ("E:3", "E:4") and np.any(crossed & (demand <= 0)):
        return (
            "An ordinary demand is cut off at zero while its price still moves other demands, "
            "so surplus is not defined. Use inverse demand (E:1 or E:2)."
        )
    return None


def _objective(data: VintageData, model: str, ledger: Ledger, bill: float) -> tuple[Measure, float | None]:
    plants, output = data.plants, ledger["output"]
    wages = np.sum(data.wages * ledger["employment"])
    cost = float(wages + bill + output @ (data.of_new(data.annuity) * data.of_new(data.capital_cost)))
    if model in ("B:V", "B:VII"):
        return "cost", cost
    if model in PROGRAMMES:
        premium = np.sum(ledger.total("wage_premium") * data.labour, axis=1)
        margin = ledger["price"][plants.region, plants.sector] - ledger["unit_cost"] + premium
        return "profit", float(output @ margin)
    if model not in SPATIAL_PRICE:
        return "equivalent variation", None
    assert data.linear_demand is not None
    curve, demand = data.linear_demand.turned(True), ledger["demand"]
    worth = np.sum(demand * (curve.intercept - np.einsum("sij,sj->si", curve.slope, demand) / 2))
    return "surplus", None if _no_surplus(data, model, demand) else float(worth - cost)


def _plant_outcome(data: VintageData, ledger: Ledger) -> PlantOutcome:
    plants, output = data.plants, ledger["output"]
    price = (ledger["price"] - ledger.total("markdown"))[plants.region, plants.sector]
    cost = ledger["unit_cost"] - ledger.total("input_markdown")
    rent = ledger["rent"] if "rent" in ledger else np.maximum(price - cost, 0) * (plants.capacity > 0)
    return PlantOutcome(output, price, cost, rent, output * data.labour.sum(axis=1))


def _utility(data: VintageData, ledger: Ledger) -> Array | None:
    if data.households is None:
        return None
    above = np.maximum(ledger["consumption"] - data.households.subsistence, 0)
    share = data.households.marginal_share
    return np.prod(above**share, axis=(0, 3)) * share.any(axis=(0, 3))


def outcome(
    data: VintageData,
    model: str,
    closure: str | None,
    ledger: Ledger,
    residual: float,
    warnings: tuple[str, ...] = (),
) -> VintageOutcome:
    """Read the results from a solved ledger."""
    flow = None if "national_price" in ledger else ledger["flow"]
    bill = 0.0 if flow is None else float(np.sum(flow * ledger["freight"]))
    demand = ledger.entries.get("demand", data.demand if model == "B:VII" else None)
    if "consumption" in ledger:
        demand = ledger["consumption"].sum(axis=(0, 2))
    priced = sizes(data).made | (model in ("A:VI", "A:VIII", "E:1", "E:3", "E:4", "E:5"))
    measure, objective = _objective(data, model, ledger, bill)
    return VintageOutcome(
        data,
        model,
        closure,
        _plant_outcome(data, ledger),
        np.where(priced, ledger["price"], np.nan),
        ledger["pool_price"],
        flow,
        demand,
        ledger["wage"] + ledger.total("premium"),
        ledger["employment"],
        ledger.entries.get("income"),
        ledger.entries.get("consumption"),
        _utility(data, ledger),
        bill,
        measure,
        objective,
        ledger.entries,
        residual,
        warnings,
    )


def consumption_gain(before: VintageOutcome, after: VintageOutcome) -> Array:
    """Return the equivalent variation of the year's consumption, at the prices before: (region, skill)."""
    assert before.data.households is not None and before.utility is not None and after.utility is not None
    share = before.data.households.marginal_share
    price = before.values["delivered"][:, :, None]
    unit_cost = np.prod((price / np.where(share > 0, share, 1)) ** share, axis=(0, 3))
    return (after.utility - before.utility) * unit_cost


def _saving_gain(before: VintageOutcome, after: VintageOutcome) -> Array:
    """Return what extra capacity cost beyond its annuity, to the owners who went without: (region, skill).

    It is valued at mean prices, with the later ones at the earlier wage level, so no numeraire matters.
    """
    data = before.data
    assert data.labour_supply is not None
    level = np.sum(after.wage * data.labour_supply) / np.sum(before.wage * data.labour_supply)
    cost = (before.values["capital_value"] + after.values["capital_value"] / level) / 2
    kept = (1 - data.of_new(data.annuity)) * cost * (after.plants.output - before.plants.output)
    return by_market(data, kept).sum(axis=1)[:, None] * data.owners


def _equivalent_variation(before: VintageOutcome, after: VintageOutcome) -> Benefit:
    if before.closure != "budget" and (before.transport_bill > 0 or after.transport_bill > 0):
        why = (
            "At fixed wages transport uses no resources and nobody earns its bill, so a cut in it saves "
            'nothing real. Use the closure "budget" for appraisal.'
        )
        return Benefit(before.measure, None, note=why)
    gain, note = consumption_gain(before, after), None
    if before.closure not in ("budget", "employment"):
        note = "Incomes are given, so the equivalent variation leaves out changes in wages and rents."
    elif np.any(before.data.investment.T @ (before.plants.output + after.plants.output) > 0):
        saved = _saving_gain(before, after)
        gain = gain + saved
        if saved.any():
            note = (
                "New capacity buys its investment goods in this year, and is charged only its annuity: "
                f"the equivalent variation includes {saved.sum():+.4g} for the change in net investment. "
                "Prices and freight are still those of a year of building. For a steady year, set "
                "annuity = 1 and give the goods needed each year."
            )
    return Benefit(before.measure, float(gain.sum()), gain, note)


def benefit(before: VintageOutcome, after: VintageOutcome) -> Benefit:
    """Return the model's own measure of a change, between two states with the same preferences."""
    if before.utility is not None:
        return _equivalent_variation(before, after)
    if before.objective is None or after.objective is None:
        state = before if before.objective is None else after
        why = _no_surplus(state.data, state.model, state.values["demand"])
        return Benefit(before.measure, None, note=why)
    change = after.objective - before.objective
    return Benefit(before.measure, -change if before.measure == "cost" else change)
