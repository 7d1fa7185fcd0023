"""What the baseline and the projects do to the economy."""

from dataclasses import replace

import numpy as np

from fixedlink.economy import EconomyData
from fixedlink.economy.ces import ratio
from fixedlink.economy.data import Labels
from fixedlink.economy.shocks import NO_SHOCKS, TAX_AXES, Shock, Shocks, Tax, tax_rate
from fixedlink.errors import Faults
from fixedlink.keys.economy import EconomyKeys, Selection, ShockKeys
from fixedlink.keys.study import Study
from fixedlink.models.input_output.names import capital_of, positions


def read_shocks(
    study: Study, data: EconomyData, baseline: ShockKeys, name: str = "", project: ShockKeys | None = None
) -> Shocks:
    """Return a baseline's shocks, followed by those of a project if one is given."""
    faults = Faults()
    if baseline.funding:
        faults.add("baseline.funding: only a project is funded. Move it there, or use baseline.taxes.")
    shocks = _add_shocks(NO_SHOCKS, baseline, "baseline", data, faults)
    if project is not None:
        shocks = _add_shocks(shocks, project, f"projects.{name}", data, faults)
    faults.raise_any()
    if not any(tax.national for tax in shocks.taxes):
        return shocks
    # All factors but capital stand for the population.
    capital = capital_of(study.economy_as(EconomyKeys), data.labels.factors)
    people = tuple(place for place in range(len(data.labels.factors)) if place != capital)
    return replace(shocks, people=people or None)


def _add_shocks(shocks: Shocks, keys: ShockKeys, where: str, data: EconomyData, faults: Faults) -> Shocks:
    def read(key: str, size: str) -> tuple[Shock, ...]:
        return tuple(
            _shock(getattr(entry, size), entry, f"{where}.{key}[{place}]", data.labels, faults)
            for place, entry in enumerate(getattr(keys, key), 1)
        )

    taxes = (
        Tax(**vars(shock), on=tax.on, national=tax.refund == "national")
        for shock, tax in zip(read("taxes", "rate"), keys.taxes, strict=True)
    )
    shocks = Shocks(
        barrier_kept=shocks.barrier_kept * keys.barrier_kept,
        productivity=shocks.productivity + read("productivity", "multiply"),
        endowments=shocks.endowments + read("endowments", "multiply"),
        taxes=(*shocks.taxes, *taxes),
        transfers=shocks.transfers + read("transfers", "amount"),
    )
    if keys.funding:
        levy = _shock(keys.funding.amount, keys.funding, f"{where}.funding", data.labels, faults)
        shocks = replace(shocks, funding=Tax(**vars(levy), on=keys.funding.on))
    if keys.barrier_kept != 1 and data.barrier is None:
        faults.add(
            f"{where}.barrier_kept is {keys.barrier_kept:g}, but the economy has no border barrier. "
            "Add economy.barrier, or delete barrier_kept."
        )
    if keys.taxes:
        _check_rates(shocks, where, data, faults)
    return shocks


def _shock(size: float, keys: Selection, where: str, labels: Labels, faults: Faults) -> Shock:
    chosen = {
        f"{key}s": positions(ids, f"{where}.{key}", key, labels, faults)
        for key in Selection.model_fields
        if (ids := getattr(keys, key)) is not None
    }
    return Shock(size, **chosen)


def _check_rates(shocks: Shocks, where: str, data: EconomyData, faults: Faults) -> None:
    """Each rate is within bounds, but those on one base add up."""
    for on, axes in TAX_AXES.items():
        rate = tax_rate(shocks.taxes, data.labels, on)
        if on == "output":
            rate = np.where(rate != 0, rate + ratio(data.accounts.taxes, data.accounts.output), 0)
        if (bad := np.argwhere(rate >= 1 if on in ("output", "income") else rate <= -1)).size:
            cell = ", ".join(getattr(data.labels, axis)[i] for axis, i in zip(axes, bad[0], strict=True))
            faults.add(
                f"{where}.taxes: the rates on {on} come to {rate[tuple(bad[0])]:.0%} for {cell}. "
                "Keep their sum between -100% and 100%."
            )
