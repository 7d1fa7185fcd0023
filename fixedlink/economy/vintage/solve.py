"""A model of Westin's family as a complementarity problem: its solved state, and what a change is worth."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from fixedlink.economy.blocks import Block, Ledger, VectorLayout, run_blocks
from fixedlink.economy.data import PlantOutcome
from fixedlink.economy.vintage import models
from fixedlink.economy.vintage.blocks import FixedDemand, most_jobs, open_links
from fixedlink.economy.vintage.data import VintageData, by_market, sizes
from fixedlink.economy.vintage.models import (
    CLOSURES,
    PROGRAMMES,
    SPATIAL_PRICE,
    Closure,
    Model,
)
from fixedlink.errors import ConvergenceError, FixedlinkError, InputError, listing
from fixedlink.exchange import Array, BoolArray
from fixedlink.numerics.complementarity import (
    ComplementarityRoot,
    NoOptimumError,
    Problem,
    boxed,
    solve_complementarity,
    solve_programme,
    undetermined,
)
from fixedlink.numerics.derivatives import Traced, Value

_DENSE = 200  # up to this many unknowns, making sparse matrices takes longer than dense arithmetic


class ComplementaritySystem:
    """A list of blocks as a function of one vector `z`: the active unknowns, each over its size.

    Markets come first, and blocks quote in that order. `given` are further ledger entries, such as skims.
    They and `z` may be complex.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = tuple(blocks)
        layout = self.layout = VectorLayout([group for block in blocks for group in block.groups])
        self._positions = list(layout.positions())
        self.size, self._residual_size = layout.gather("size"), layout.gather("residual_size")
        self.money: BoolArray = layout.gather("money") > 0
        self.lower = np.where(layout.gather("free"), -np.inf, 0.0)
        self.upper = np.full(layout.size, np.inf)

    def mask(self, cells: Mapping[str, BoolArray]) -> BoolArray:
        """Return where in `z` the chosen cells of some unknowns are."""
        return self.layout.broadcast(cells) > 0

    def start(self, values: Mapping[str, Array] | None = None) -> Array:
        """Return `z` at the blocks' start, or at those of `values` that have the right shape."""
        starts = {group.name: group.start for group in self.layout.groups}
        for name, value in (values or {}).items():
            if name in starts and np.shape(value) == self.layout.active[name].shape:
                starts[name] = value
        return self.layout.broadcast(starts) / self.size

    def evaluate(self, z: Array, given: Mapping[str, Value] | None = None, traced: bool = False) -> Ledger:
        ledger = Ledger(dict(given or {}))
        for group, cells, columns in self._positions:
            value = np.full(group.shape, group.start, np.result_type(z, float))
            value.flat[cells] = z[columns] * self.size[columns]
            ledger[group.name] = value
            if traced:
                seed = csr_array((self.size[columns], (cells, columns)), (value.size, z.size))
                ledger[group.name] = Traced(value, seed.toarray() if z.size <= _DENSE else seed)
        for block in self.blocks:
            block.quote(ledger)
        run_blocks(self.blocks, ledger)
        return ledger

    def conditions(self, ledger: Ledger) -> Array:
        """Return the complementarity conditions, each over its size."""
        residuals = {name: ledger.residuals[name] for name in self.layout.active}
        return self.layout.broadcast(residuals) / self._residual_size

    def residual(self, z: Array, ledger: Ledger) -> Array:
        """Return the conditions as equations, for a Newton solver that knows no bounds."""
        return boxed(z, self.conditions(ledger), self.lower, self.upper)[0]

    def jacobian(self, z: Array, given: Mapping[str, Value] | None = None) -> csr_array:
        """Return the derivatives of `conditions` by `z`."""
        residuals = self.evaluate(z, given, traced=True).residuals
        rows = [
            csr_array((residuals[group.name] + np.zeros(group.shape)).jacobian[cells])
            for group, cells, _ in self._positions
        ]
        return csr_array(diags_array(1 / self._residual_size) @ vstack(rows))

    def objection(self, z: Array, given: Mapping[str, Value] | None = None) -> str | None:
        ledger = self.evaluate(z, given)
        return next(filter(None, (block.objection(ledger) for block in self.blocks)), None)

    def problem(self, given: Mapping[str, Value] | None = None) -> Problem:
        return Problem(
            lambda z: self.conditions(self.evaluate(z, given)),
            lambda z: self.jacobian(z, given),
            self.lower,
            self.upper,
            self.layout.describe,
        )


_HINTS: dict[Closure | None, str] = {
    "employment": ' Perhaps no incomes employ all labour. The closure "wage_floor" lets some be idle.',
    "budget": " Labour that plants cannot use earns nothing, so check its supply against their capacity.",
}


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
    curve, demand = data.linear_demand.in_form(True), ledger["demand"]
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


def _optimum(system: ComplementaritySystem, demand: str = "the demand") -> ComplementarityRoot:
    try:
        return solve_programme(system.problem(), system.money)
    except NoOptimumError as error:
        names = listing((system.layout.describe(int(i)) for i in error.culprits), 5)
        if error.infeasible:
            raise InputError(
                f"The model is infeasible: plants, links and labour cannot supply {names}. "
                f"Lower {demand}, or add capacity, a new technique or a link."
            ) from None
        raise InputError(
            f"The model is unbounded: nothing limits {names}. "
            "Give the new technique a capacity, or raise its annuity or its costs."
        ) from None


def _require_feasible(data: VintageData, model: Model, closure: Closure | None) -> None:
    """Raise an `InputError` if a programme proves that there is nothing to find."""
    if model in PROGRAMMES:
        _optimum(ComplementaritySystem(models.blocks_of(data, model)))
    elif data.households is not None and not np.any(data.origin_elasticity):
        labour = None if closure in ("income", "public_demand") else data.labour_supply
        inputs = data.inputs + data.investment
        least = replace(data, labour_supply=labour, inputs=inputs, investment_goods=None)
        subsistence = FixedDemand("flow", data.households.subsistence.sum(axis=2))
        supply = models.national(least) if model == "E:5" else models.blocks_of(least, "B:V")
        _optimum(ComplementaritySystem([*supply, subsistence]), "subsistence or outside demand")


def _equilibrium(system: ComplementaritySystem, start: VintageOutcome | None) -> ComplementarityRoot:
    problem = system.problem()
    if start is not None:
        with suppress(ConvergenceError):
            return solve_complementarity(problem, system.start(start.values), objection=system.objection)
    return solve_complementarity(problem, system.start(), objection=system.objection)


def _at_given_incomes(data: VintageData, model: Model) -> VintageOutcome | None:
    """Return a start for closure (i), whose own conditions are far from monotone."""
    assert data.labour_supply is not None and data.households is not None
    size, homes = sizes(data), data.households
    pay = data.wages * np.minimum(data.labour_supply, most_jobs(data))
    needs = np.sum(homes.subsistence * (size.price + data.freight[:, :, None]), axis=(0, 3))
    income = np.maximum(pay, 1.5 * needs) * homes.marginal_share.any(axis=(0, 3))
    with suppress(FixedlinkError):
        return solve(replace(data, income=income), model, "income")
    return None


def _settle_idle(data: VintageData, system: ComplementaritySystem, z: Array) -> tuple[Array, BoolArray]:
    """Price a good that a region has stopped making at the best offer for it. Also return what that settles.

    Any price between that offer and the least unit cost would meet the conditions.
    """
    ledger, plants = system.evaluate(z), data.plants
    idle = ledger["supply"] <= 1e-10 * ledger["supply"].max(axis=0)
    offers = ledger["pool_price"] - ledger["freight"] - ledger.total("toll")
    best = np.max(offers, axis=1, where=open_links(data, False), initial=0)
    price = np.where(idle, np.minimum(best, ledger["price"]), ledger["price"])
    cells = {"price": idle, "flow": idle[:, None], "output": idle[plants.region, plants.sector]}
    return system.start(ledger.entries | {"price": price}), system.mask(cells)


def _in_first_wage(data: VintageData, system: ComplementaritySystem, z: Array) -> tuple[Array, list[str]]:
    wage = system.evaluate(z)["wage"]
    unpaid, warnings = wage <= 1e-9 * wage.max(), []
    if names := [f"{data.skills[h]} in {data.regions[r]}" for r, h in np.argwhere(unpaid)]:
        warnings.append(
            f"Plants cannot use all of the supply of {listing(names)}, so it earns nothing, and saving it "
            "(in transport too) is worth nothing. Check it against the plants' capacity."
        )
    if not unpaid[0, 0] and data.wages[0, 0] > 0:
        return z * (data.wages[0, 0] / wage[0, 0]) ** system.money, warnings
    name = f"The wage of {data.skills[0]} in {data.regions[0]}"
    return z, [*warnings, f"{name} is zero and cannot be the numeraire, so an index of mill prices is."]


def solve(
    data: VintageData,
    model: Model,
    closure: Closure | None = None,
    *,
    start: VintageOutcome | None = None,
    highs: bool = True,
) -> VintageOutcome:
    """Solve one state. Compare two with `benefit`.

    `closure` is for E:5 to E:8 (`models.CLOSURES`). `start` is a nearby state. Without `highs`, a
    programme is solved in its complementarity form.
    """
    closure = closure or CLOSURES.get(model, (None,))[0]
    models.check(data, model, closure)
    if not (model in PROGRAMMES and highs):
        _require_feasible(data, model, closure)
    system = ComplementaritySystem(models.blocks_of(data, model, closure))
    if start is None and closure == "employment" and model != "E:5":
        start = _at_given_incomes(data, model)
    try:
        root = _optimum(system) if model in PROGRAMMES and highs else _equilibrium(system, start)
    except ConvergenceError as error:
        raise ConvergenceError(f"{error}{_HINTS.get(closure, '')}") from None
    z, settled = root.z, system.mask({})
    if model in ("B:VII", "E:2"):
        z, settled = _settle_idle(data, system, z)
    loose = undetermined(system.problem(), z, ~settled)
    z, warnings = _in_first_wage(data, system, z) if closure == "budget" else (z, [])
    for kind, chosen in (("prices", loose[system.money[loose]]), ("quantities", loose[~system.money[loose]])):
        if chosen.size:
            names = listing((system.layout.describe(int(i)) for i in chosen), 4)
            warnings.append(f"Other {kind} may solve the model equally well. There is a tie in {names}.")
    return outcome(data, model, closure, system.evaluate(z), root.residual, tuple(warnings))
