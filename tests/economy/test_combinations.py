"""Random economies with random options and shocks keep the identities."""

from dataclasses import astuple, dataclass, fields, replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

from fixedlink.economy import EconomyData, StaticEconomy, solve
from fixedlink.economy.calibration.stages import local_ownership
from fixedlink.economy.data import (
    Agents,
    Barrier,
    Countries,
    Estimation,
    HouseholdTypes,
    Margin,
    NationalAccounts,
)
from fixedlink.economy.shocks import TAX_AXES, Shock, Shocks, Tax
from fixedlink.economy.static.equilibrium import household_variation
from fixedlink.economy.static.system import standard_blocks
from fixedlink.exchange import Array, Skims
from tests.economy.generated import (
    calibrated,
    improved,
    random_data,
    random_distance_km,
    random_skims,
    solve_with,
)
from tests.economy.test_gateways import port_data, to_port, with_skims

pytestmark = pytest.mark.slow

SECTORS = 4
OPTIONS = ("varieties", "mobile", "migration", "unemployment", "types", "ownership", "subsistence")
OPTIONS += ("margin", "barrier", "local", "awkward", "foreign", "taxes", "traffic", "shocks")


@dataclass(frozen=True, repr=False)
class Trial:
    seed: int
    options: frozenset
    data: EconomyData
    skims: Skims
    distance: Array
    shocks: Shocks

    def __repr__(self):
        return f"trial({self.seed}, {set(self.options)})"

    def benchmark(self):
        return calibrated(self.data, self.skims, self.distance).benchmark

    def gains(self):
        benchmark = self.benchmark()
        after = solve_with(benchmark, improved(self.skims), standard_blocks(benchmark, shocks=self.shocks))
        return household_variation(solve(benchmark, self.skims), after)


def random_agents(rng, on, data):
    regions, households = len(data.labels.regions), len(data.labels.households)
    parts = rng.dirichlet(np.full(households, 5), 3).T
    ownership = local_ownership(regions, parts[:, 1:]).toarray()
    ownership[:, 1::2] = 0.6 * ownership[:, 1::2] + 0.4 * rng.dirichlet(np.ones(len(ownership)), regions).T
    varieties = np.where(rng.random(SECTORS) < 0.6, data.substitution.origins + rng.uniform(4, 8), np.inf)
    every = {
        "varieties": varieties,
        "mobile": (1,),
        "migration": np.array([rng.uniform(0.5, 4), 0]),
        "unemployment": np.outer(rng.choice([0, 0.002, 0.1], regions), [1, 0]),
        "types": HouseholdTypes(parts[:, 0], parts[:, 1:], rng.uniform(0.5, 2, (households, SECTORS))),
        "ownership": csr_array(ownership),
        "subsistence": rng.uniform(0, 0.6, (households, SECTORS)),
    }
    return Agents(**{name: value for name, value in every.items() if name in on})


def random_shocks(rng, on, data):
    def some(size, kind=Shock, **more):
        return kind(size, regions=(int(rng.integers(len(data.labels.regions))),), **more)

    money, bases = 1e-4 * data.accounts.consumption.sum(), list(TAX_AXES)
    return Shocks(
        barrier_kept=0.8 if "barrier" in on else 1.0,
        productivity=(some(1.01, sectors=(2,)), some(1.02, factors=(0,))),
        endowments=(some(1.03, households=(0,)),),
        taxes=tuple(some(rng.uniform(-0.01, 0.01), Tax, on=base) for base in bases[:4]),
        transfers=(some(money),),
        funding=some(money, Tax, on=bases[rng.integers(5)]),
    )


def trial(seed, options):
    rng, on = np.random.default_rng(seed), frozenset(options)
    regions = int(rng.integers(3, 6))
    flags = {name: name in on for name in ("awkward", "foreign", "taxes")}
    data = random_data(seed, regions, SECTORS, classes=2 * ("traffic" in on), **flags)
    skims = random_skims(seed, regions, 2 if "traffic" in on else int("margin" in on))
    households = ("poor", "middling", "rich") if "types" in on else ("households",)
    classes = tuple(f"class{c}" for c in range(len(skims.logsum)))
    data = replace(data, labels=replace(data.labels, households=households, users=classes))
    if "margin" in on:
        form = str(rng.choice(["power", "exponential", "linear"]))
        data = replace(data, margin=Margin(form, np.full(SECTORS, 0.1 if form == "power" else 0.004)))
    if "barrier" in on:
        country, form = np.arange(regions) % 2, str(rng.choice(["tariff", "subsidy", "preference"]))
        barrier = Barrier(form, country[:, None] != country, 1.2)
        data = replace(data, countries=Countries(("here", "there"), country), barrier=barrier)
    if "local" in on:
        # Left with goods of elasticity 0 and 1 to trade, a region can fail the Marshall-Lerner condition.
        data = replace(data, estimation=Estimation(local_sectors=(1 if "awkward" in on else 2,)))
    data = replace(data, agents=random_agents(rng, on, data))
    shocks = random_shocks(rng, on, data) if "shocks" in on else Shocks()
    return Trial(seed, on, data, skims, random_distance_km(seed, regions), shocks)


def random_trial(seed):
    return trial(
        seed,
        {
            name
            for name, on in zip(OPTIONS, np.random.default_rng([seed, 1]).random(99) < 0.6, strict=False)
            if on
        },
    )


trials = st.builds(random_trial, st.integers(0, 100_000))
many = settings(phases=[Phase.generate])  # a smaller seed is no simpler a case
few = settings(many, max_examples=8)


@many
@given(trials)
def test_the_benchmark_solves_the_model_and_no_change_is_worth_nothing(case):
    benchmark = case.benchmark()
    economy = StaticEconomy(benchmark)
    assert np.abs(economy.at(economy.start(), case.skims).residual).max() < 1e-11
    base = solve(benchmark, case.skims, tolerance=1e-11)
    assert_allclose(base.household_income, benchmark.income, rtol=1e-11)
    assert np.abs(household_variation(base, base) / base.household_income).max() < 1e-14
    shocked = StaticEconomy(benchmark, standard_blocks(benchmark, shocks=case.shocks))
    assert shocked.layout.size == economy.layout.size


@many
@given(trials)
def test_walras_law_holds_and_nothing_depends_on_the_numeraire(case):
    benchmark, skims = case.benchmark(), improved(case.skims)
    usual = solve_with(benchmark, skims, standard_blocks(benchmark, shocks=case.shocks))
    assert abs(usual.walras_residual) < 1e-10
    blocks = standard_blocks(benchmark, lambda ledger: ledger["factor_price"][1, 0] / 1.3, case.shocks)
    other = solve_with(benchmark, skims, blocks)
    for field in fields(usual):
        found, expected = getattr(other, field.name), getattr(usual, field.name)
        if expected is None:  # these economies have no vintages
            assert found is None
        else:
            assert_allclose(found, expected, rtol=1e-8, atol=1e-10, err_msg=field.name)


@few
@given(trials)
def test_the_walras_check_finds_a_leak(case):
    benchmark = case.benchmark()
    blocks = standard_blocks(benchmark, shocks=case.shocks)
    honest = blocks["transport"].act

    def leaky(ledger):
        honest(ledger)
        ledger.add("national_income", 1e-5 * ledger["factor_income"].sum())

    blocks["transport"].act = leaky
    assert solve_with(benchmark, case.skims, blocks).walras_residual == pytest.approx(1e-5, rel=1e-4)


@few
@given(trials)
def test_nothing_depends_on_the_money_unit(case):
    data, shocks, rate = case.data, case.shocks, 137.0
    data = replace(
        data,
        accounts=NationalAccounts(*(rate * cells for cells in astuple(data.accounts))),
        traffic=replace(data.traffic, per_money=data.traffic.per_money / rate),
    )
    if data.margin and data.margin.form != "power":
        data = replace(data, margin=replace(data.margin, rate=data.margin.rate / rate))
    if shocks.funding:
        funding, transfer = (
            replace(shock, size=rate * shock.size) for shock in (shocks.funding, *shocks.transfers)
        )
        shocks = replace(shocks, funding=funding, transfers=(transfer,))
    skims = Skims(*(rate * cost for cost in astuple(case.skims)))
    other = replace(case, data=data, shocks=shocks, skims=skims, distance=rate * case.distance)
    assert_allclose(other.gains() / rate, case.gains(), rtol=1e-6, atol=1e-3)


@few
@given(trials)
def test_nothing_depends_on_the_order_of_regions(case):
    """The first two, between which the road runs, change places, and the rest are reversed."""
    data, agents = case.data, case.data.agents
    order = np.r_[1, 0, len(data.activity) - 1 : 1 : -1]
    pairs, count = np.ix_(order, order), order.size
    if agents.unemployment is not None:
        agents = replace(agents, unemployment=agents.unemployment[order])
    if agents.ownership is not None:
        cells = agents.ownership.toarray().reshape(count, -1, count, 2)[order][:, :, order]
        agents = replace(agents, ownership=csr_array(cells.reshape(agents.ownership.shape)))
    data = replace(data, activity=data.activity[order], agents=agents)
    if data.barrier:
        countries = replace(data.countries, of_region=data.countries.of_region[order])
        data = replace(
            data, countries=countries, barrier=replace(data.barrier, crosses=data.barrier.crosses[pairs])
        )

    def moved(shock):
        return shock and replace(shock, regions=(int(order[shock.regions[0]]),))

    lists = ("productivity", "endowments", "taxes", "transfers")
    shocks = replace(case.shocks, **{key: tuple(map(moved, getattr(case.shocks, key))) for key in lists})
    other = replace(
        case,
        data=data,
        shocks=replace(shocks, funding=moved(shocks.funding)),
        skims=Skims(*(cost[:, *pairs] for cost in astuple(case.skims))),
        distance=case.distance[pairs],
    )
    assert_allclose(other.gains(), case.gains()[order], rtol=1e-6, atol=1e-3)


@many
@given(trials)
def test_derivatives_match_finite_differences(case):
    benchmark, step = case.benchmark(), 1e-6
    economy = StaticEconomy(benchmark, standard_blocks(benchmark, shocks=case.shocks))
    unknowns, direction = np.random.default_rng(0).normal(0, [[0.03], [1]], (2, economy.layout.size))
    up, down = (economy.at(unknowns + h * direction, case.skims).residual for h in (step, -step))
    found = economy.at(unknowns, case.skims).jvp(direction, None)[0]
    assert_allclose(found, (up - down) / (2 * step), rtol=1e-5, atol=1e-7, equal_nan=False)


@pytest.mark.parametrize("seed", range(3))
def test_all_options_combine_with_gateways(seed):
    data, rng = port_data(seed), np.random.default_rng(seed)
    data = replace(data, labels=replace(data.labels, households=("poor", "rich")))
    case = with_skims(replace(data, agents=random_agents(rng, OPTIONS, data)), seed=seed)
    economy = StaticEconomy(case.benchmark)
    assert np.abs(economy.at(economy.start(), case.skims).residual).max() < 1e-11
    blocks = standard_blocks(case.benchmark, shocks=random_shocks(rng, (), data))
    assert abs(solve_with(case.benchmark, to_port(case.skims), blocks).walras_residual) < 1e-10
