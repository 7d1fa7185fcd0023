"""The complementarity problem that a list of blocks makes, and the solution of a model of Westin's family."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from fixedlink.economy.blocks import Block, Ledger, VectorLayout, run_blocks
from fixedlink.economy.vintage import models
from fixedlink.economy.vintage.blocks import FixedDemand, most_jobs, open_links
from fixedlink.economy.vintage.data import VintageData, sizes
from fixedlink.economy.vintage.models import CLOSURES, PROGRAMMES, Closure, Model
from fixedlink.economy.vintage.outcome import VintageOutcome, outcome
from fixedlink.errors import ConvergenceError, FixedlinkError, InputError, listing
from fixedlink.exchange import Array, BoolArray
from fixedlink.numerics.complementarity import (
    ComplementarityRoot,
    Problem,
    boxed,
    solve_complementarity,
    undetermined,
)
from fixedlink.numerics.derivatives import Traced, Value
from fixedlink.numerics.programme import NoOptimumError, solve_programme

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
    """Solve one state. Compare two with `outcome.benefit`.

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
