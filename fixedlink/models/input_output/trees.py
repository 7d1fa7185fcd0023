"""Turn the study's elasticities and CES trees into nests over positions."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from fixedlink.economy.ces import Nest
from fixedlink.economy.data import Substitution, firm_nest
from fixedlink.errors import Faults, Log, listing, suggestion
from fixedlink.exchange import Array
from fixedlink.keys.economy import Branch, EconomyKeys, Elasticities
from fixedlink.models.input_output.names import by_name, left_out, spelt


def by_sector(
    value: float | Mapping[str, float] | None, key: str, sectors: list[str], default: float, faults: Faults
) -> Array:
    """Return the value of `economy.KEY`, which is one number or a table by sector, for every sector."""
    if not isinstance(value, Mapping):
        return np.full(len(sectors), default if value is None else value, dtype=float)
    value = by_name(value, f"economy.{key}", "sector", sectors, faults)
    return np.array([value.get(sector, default) for sector in sectors], dtype=float)


def substitution_of(
    economy: EconomyKeys, sectors: list[str], factors: list[str], faults: Faults, log: Log
) -> Substitution:
    def elasticity(key: str) -> Array:
        value, default = getattr(economy.elasticities, key), getattr(Elasticities(), key)
        if isinstance(value, dict) and (rest := left_out(sectors, value)):
            log.note(f"economy.elasticities.{key} does not list {listing(rest)}: they take {default:g}.")
        return by_sector(value, f"elasticities.{key}", sectors, default, faults)

    firms = firm_nest(len(sectors), len(factors), elasticity("factors"))
    household = Nest(economy.elasticities.household, tuple(range(len(sectors))))
    if economy.firms:
        firms = _tree(economy.firms, "firms", [*sectors, *factors], sectors, faults, log)
    if economy.households:
        household = _tree(economy.households, "households", sectors, None, faults, log)
    return Substitution(elasticity("origins"), elasticity("imports"), elasticity("exports"), firms, household)


def _leaves(branch: Branch) -> Iterator[str]:
    for item in branch.inputs:
        yield from [item] if isinstance(item, str) else _leaves(item)


def _tree(
    top: Branch, key: str, known: list[str], buyers: list[str] | None, faults: Faults, log: Log
) -> Nest:
    """Return the tree over the inputs `known`. Its elasticities may differ between `buyers`, if given."""
    named = [spelt(name, known) for name in _leaves(top)]
    for name in named:
        if name not in known:
            kind = "sector or factor" if buyers else "sector"
            faults.add(f"economy.{key}: there is no {kind} {name!r}. {suggestion(name, known)}")
        elif named.count(name) > 1:
            faults.add(f"economy.{key} names {name!r} more than once. Give each input one place.")
        elif known.count(name) > 1:
            faults.add(
                f"economy.{key}: {name!r} is both a sector and a factor. Rename it in economy.factors."
            )

    def elasticity(branch: Branch) -> Array | float:
        if not isinstance(branch.elasticity, dict):
            return branch.elasticity
        if buyers is None:
            faults.add(f"economy.{key}: an elasticity is a table, but households have one. Write a number.")
            return np.nan
        if rest := left_out(buyers, branch.elasticity):
            faults.add(
                f"economy.{key}: the elasticity between {listing(_leaves(branch), 3)} has no value for "
                f"{listing(rest)}. List every sector, or write one number."
            )
        return by_sector(branch.elasticity, key, buyers, np.nan, faults)

    def nest(branch: Branch) -> Nest:
        own = [spelt(item, known) for item in branch.inputs if isinstance(item, str)]
        inputs = tuple(known.index(item) for item in own if item in known)
        nests = tuple(nest(item) for item in branch.inputs if isinstance(item, Branch))
        return Nest(elasticity(branch), inputs, nests)

    tree, rest = nest(top), [place for place, name in enumerate(known) if name not in named]
    if rest:
        log.note(f"economy.{key} does not name {listing(known[i] for i in rest)}: they join its top level.")
    return replace(tree, inputs=(*tree.inputs, *rest))
