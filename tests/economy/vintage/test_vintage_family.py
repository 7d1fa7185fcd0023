"""Every model against conditions written out afresh, and against its neighbours."""

from dataclasses import replace

import numpy as np
import pytest

from fixedlink.economy.vintage.data import ExpenditureSystems, LinearDemand
from fixedlink.economy.vintage.models import PROGRAMMES, blocks_of
from fixedlink.economy.vintage.solve import ComplementaritySystem, benefit, consumption_gain, solve
from fixedlink.errors import ConvergenceError, InputError
from tests.economy.vintage.random_vintages import FAMILY, instance


def pair(slack, unknown):
    assert np.abs(np.minimum(slack, unknown)).max() < 1e-9


def same(a, b):
    np.testing.assert_allclose(a, b, rtol=0, atol=1e-9)


def nest(delivered, share, sigma):
    """What a unit takes from each origin: (origin, plant, good)."""
    mix = share.copy()
    for i, s in enumerate([] if sigma is None else sigma):
        v, w = delivered[..., i], share[..., i]
        index = np.prod(v**w, axis=0) if s == 1 else np.sum(w * v ** (1 - s), axis=0) ** (1 / (1 - s))
        mix[..., i] = w * (index / v) ** s
    return mix


def check_households(d, o, delivered, jobs, capital):
    floor, share, price = d.households.subsistence, d.households.marginal_share, delivered[:, :, None]
    spare = o.income - np.sum(price * floor, axis=(0, 3))
    same(o.consumption, floor + share * spare[None, :, :, None] / price)
    assert spare.min() > 0
    if o.closure == "employment":
        same(*((jobs.sum(), d.labour_supply.sum()) if o.model == "E:5" else (jobs, d.labour_supply)))
    elif o.closure == "budget":
        pair(d.labour_supply - jobs, o.wage)
        kept = o.plants.output * (o.plants.quasi_rent + (d.annuity - 1) * capital)
        left = np.bincount(d.plants.region, kept) - np.sum(o.price * d.demand, axis=1)
        same(o.income, d.labour_supply * (o.wage + (left / d.labour_supply.sum(axis=1))[:, None]))
    else:
        same(o.income, d.income)


def check_conditions(d, o):
    r, j, q, rent = d.plants.region, d.plants.sector, o.plants.output, o.plants.quasi_rent
    model, p, x = o.model, o.price, o.flow
    at, makes = np.eye(len(d.regions))[r], np.eye(len(d.sectors))[j]
    supply, jobs, wage = np.einsum("p,pr,pj->rj", q, at, makes), at.T @ (q[:, None] * d.labour), o.wage[r]
    t = np.zeros((len(p), *p.shape)) if d.transport is None else d.transport
    if o.closure == "budget":
        jobs[:, 0] += np.sum(t * x, axis=(1, 2))
        t = t * o.wage[:, 0, None, None]
    elif d.labour_supply is not None and o.closure in (None, "wage_floor"):
        pair(d.labour_supply - jobs, o.wage - d.wage)
    else:
        same(o.wage, d.wage)
    if d.labour_limit is not None:
        premium = o.values["sector_premium"]
        pair(d.labour_limit - np.einsum("p,pr,pj,ph->rjh", q, at, makes, d.labour), premium)
        wage = wage + premium[r, j]
    built = d.plants.new[:, None] * (0 * d.inputs if d.investment_goods is None else d.investment_goods)
    used, paid, markdown = at.T @ (q[:, None] * d.inputs), o.demand_price[r], 0
    if d.origin_share is not None:
        delivered = p[:, None] + t
        share = d.origin_share[:, r] if d.plant_origin_share is None else d.plant_origin_share
        mix = nest(delivered[:, r], share, d.origin_elasticity)
        paid, taken = np.sum(mix * delivered[:, r], axis=0), mix * (d.inputs + built)
        eaten = 0 if o.consumption is None else o.consumption.sum(axis=2)
        same(x, np.einsum("opi,p,ps->osi", taken, q, at) + eaten)
        net = supply - x.sum(axis=1)
        if model == "A:VIII":
            pair(d.demand - net, sigma := o.values["markdown"])
            markdown = sigma[r, j] - np.einsum("opi,oi->p", taken, sigma)
        elif model != "A:VI":
            pair(net - d.demand - o.values.get("public_demand", 0), p)
    elif model in ("E:1", "E:3", "E:5"):
        same(p, o.demand_price[[0] * len(p)])
        pair((supply - used - (d.demand if model == "E:5" else 0)).sum(axis=0) - o.demand.sum(axis=0), p[0])
        delivered = p[:1, None]
    else:
        toll = o.values.get("toll", 0)
        pair(p[:, None] + t + toll - o.demand_price, x)
        pair(np.inf if d.link_limit is None else d.link_limit - x, toll)
        spare, left = supply - x.sum(axis=1), x.sum(axis=0) - used - o.demand
        pair(*((spare + left, p) if model == "E:4" else (np.r_[spare, left], np.r_[p, o.demand_price])))
    capital = np.sum(paid * built, axis=1) + d.plants.new * (0 if d.capital_cost is None else d.capital_cost)
    cost = np.sum(wage * d.labour, axis=1) + np.sum(paid * d.inputs, axis=1) + d.annuity * capital
    pair(cost + markdown + rent - p[r, j], q)
    pair(d.plants.capacity - q, rent)
    same(o.plants.price - o.plants.unit_cost, p[r, j] - cost - markdown)
    same(o.employment, jobs)
    if o.closure == "public_demand":
        same(q, d.plants.capacity)
        assert o.values["public_demand"].min() >= 0
    if model in ("E:1", "E:2"):
        curve = d.linear_demand
        pair(o.demand_price - curve.intercept + np.einsum("sij,sj->si", curve.slope, o.demand), o.demand)
    elif model in ("E:3", "E:4"):
        wanted = np.linalg.solve(d.linear_demand.slope, (d.linear_demand.intercept - p)[..., None])[..., 0]
        same(o.demand, np.maximum(wanted, 0))
    elif o.closure:
        check_households(d, o, delivered, jobs, capital)


# E:6 to E:8 share their blocks, so they take turns at the two kinds of instance.
SEEDS = {"E:6": [1], "E:7": [0], "E:8": [1]}


@pytest.mark.parametrize(
    ("model", "closure", "seed"), [(m, c, s) for m, c in FAMILY for s in SEEDS.get(m, [0, 1])]
)
def test_random_instances_meet_every_condition(model, closure, seed):
    data = instance(model, closure, seed)
    check_conditions(data, solve(data, model, closure))


@pytest.mark.parametrize(("model", "closure"), [("E:4", None), ("E:8", "budget"), ("E:6", "public_demand")])
@pytest.mark.parametrize("dense", [0, np.inf])
def test_traced_derivatives_match_a_complex_step(monkeypatch, model, closure, dense):
    monkeypatch.setattr("fixedlink.economy.vintage.solve._DENSE", dense)
    system = ComplementaritySystem(blocks_of(instance(model, closure, 1), model, closure))
    rng, problem = np.random.default_rng(0), system.problem()
    z = system.start() + rng.uniform(0, 0.1, system.size.size)
    step = rng.normal(size=z.size)
    same(problem.jacobian(z) @ step, problem.function(z + 1e-30j * step).imag * 1e30)


def agree(a, b):
    same(a.plants.output, b.plants.output)
    same(a.plants.quasi_rent, b.plants.quasi_rent)
    same(a.demand_price, b.demand_price)


@pytest.mark.parametrize("model", PROGRAMMES)
def test_programme_matches_its_complementarity_form(model):
    data = instance(model, seed=1)
    optimum, root = solve(data, model), solve(data, model, highs=False)
    agree(optimum, root)
    same(optimum.objective, root.objective)


@pytest.mark.parametrize(("inverse", "ordinary"), [("E:1", "E:3"), ("E:2", "E:4")])
def test_ordinary_demand_matches_inverse_demand(inverse, ordinary):
    data = instance(ordinary, regions=2)  # with no third region to pass through
    a, b = (
        solve(data, inverse),
        solve(replace(data, linear_demand=data.linear_demand.in_form(False)), ordinary),
    )
    agree(a, b)
    same(a.objective, b.objective)


def test_only_e4_sends_goods_through_a_third_region():
    data = instance("E:4", vintages=1)
    data.transport[0, 2] = data.transport[2, 0] = np.inf
    data = replace(data, plants=replace(data.plants, capacity=30.0 * (data.plants.region == 0)))
    assert not solve(data, "E:2").demand[2].any()
    assert solve(data, "E:4").demand[2].all()


def test_programmes_reproduce_an_equilibrium_from_its_demand_and_prices():
    data = instance("E:2")
    state = solve(data, "E:2")
    same(
        solve(replace(data, linear_demand=None, demand=state.demand), "B:VII").plants.output,
        state.plants.output,
    )
    data = instance("B:V")
    least = solve(data, "B:V")
    capped = replace(data.plants, capacity=np.minimum(data.plants.capacity, 1e3))
    priced = solve(replace(data, plants=capped, demand=None, price=least.price), "A:VI")
    same(priced.plants.quasi_rent, least.plants.quasi_rent)


def test_ces_origins_tend_to_fixed_origins():
    data = instance("E:7", "income")
    fixed = solve(data, "E:7", "income")
    agree(fixed, solve(replace(data, origin_elasticity=np.array([0, 1e-13])), "E:7", "income"))


def test_one_region_makes_e5_e6_and_e7_and_e8_the_same():
    data = instance("E:5", "employment", regions=1, skills=1, wage=np.ones((1, 1)), demand=None)
    national = solve(data, "E:5")
    for model in ("E:6", "E:7", "E:8"):
        agree(national, solve(data, model))


def test_asymmetric_demand_has_no_surplus():
    state = solve(instance("E:2", seed=1), "E:2")
    assert benefit(state, state).total is None and "not symmetric" in benefit(state, state).note


@pytest.mark.parametrize("highs", [True, False])
def test_twin_plants_and_free_transport_are_solved_and_reported(highs):
    data = instance("B:VII")
    data = replace(data, labour=0 * data.labour + 1, inputs=0 * data.inputs, wage=0 * data.wage + 1)
    data = replace(data, transport=0 * data.transport)
    state = solve(data, "B:VII", highs=highs)
    check_conditions(data, state)
    assert "Other quantities" in " ".join(state.warnings)


def test_full_capacity_leaves_prices_open_and_says_so():
    data = instance("E:5", "employment", labour_supply=np.full((3, 2), 1e4))
    assert "Other prices" in " ".join(solve(data, "E:5").warnings)


def test_good_that_a_region_stops_making_is_priced_at_the_best_offer():
    data = instance("E:2")
    data.labour[data.plants.region == 0] *= 20
    state = solve(data, "E:2")
    same(state.price[0], np.max(state.demand_price - data.transport[0], axis=0))
    assert not state.warnings


def test_infeasible_programme_names_the_demand():
    data = instance("B:VII")
    data.transport[:, 2, 1] = np.inf
    with pytest.raises(InputError, match=r"infeasible.*the demand for g1 in r2"):
        solve(data, "B:VII")


def test_unbounded_programme_names_the_technique():
    data = instance("A:VI", price=np.full((3, 2), 9.0))
    data.plants.capacity[-1] = np.inf
    with pytest.raises(InputError, match=r"unbounded.*p29 \(g1 in r2\)"):
        solve(data, "A:VI")


def test_subsistence_beyond_capacity_is_infeasible():
    data = instance("E:6", "income", regions=1, skills=1)
    homes = ExpenditureSystems(data.households.subsistence + 1e3, data.households.marginal_share)
    with pytest.raises(InputError, match=r"infeasible.*g0 from r0.*subsistence"):
        solve(replace(data, households=homes), "E:6", "income")


def test_root_below_subsistence_is_rejected():
    data = instance("E:6", "income", regions=1)
    data.income[0, 1] = 0.01
    with pytest.raises(ConvergenceError, match="below subsistence for h1 in r0"):
        solve(data, "E:6", "income")


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        ("E:1", {"transport": np.ones((3, 3, 2))}, "E:1 cannot use transport"),
        ("B:VII", {"demand": None}, "B:VII needs demand"),
        ("B:VII", {"annuity": None}, "no annuity"),
        ("B:VII", {"wage": -np.eye(3, 2)}, "wage is negative.*r0 / h0"),
        ("B:V", {"origin_share": np.ones((3, 3, 2))}, "does not sum to 1"),
        ("E:4", {"transport": np.ones((3, 3, 2))}, "must be free"),
        ("E:2", {"linear_demand": LinearDemand(np.ones((3, 2)), np.ones((3, 2, 2)))}, "does not fall"),
    ],
)
def test_bad_data_are_refused_by_name(model, changes, message):
    with pytest.raises(InputError, match=message):
        solve(instance(model, **changes), model)


def test_a_yearly_benefit_charges_new_capacity_its_annuity():
    data = instance("E:7", "budget")
    before = solve(data, "E:7", "budget")
    after = solve(replace(data, transport=data.transport * (1 - 1e-5)), "E:7", "budget", start=before)
    saved, gain = 1e-5 * before.transport_bill, benefit(before, after)
    assert gain.total == pytest.approx(saved, rel=1e-4) and "annuity" in gain.note
    assert abs(consumption_gain(before, after).sum() - saved) > 0.01 * saved
    money = {key: 3 * after.values[key] for key in ("capital_value", "delivered")}
    same(benefit(before, replace(after, wage=3 * after.wage, values=money)).by_household, gain.by_household)


def test_labour_that_earns_nothing_is_named():
    data = instance("E:6", "budget", regions=2)
    state = solve(replace(data, labour_supply=data.labour_supply * [1, 0.6]), "E:6", "budget")
    assert "h0 in r0, h0 in r1, so it earns nothing" in state.warnings[0]


@pytest.mark.parametrize("closure", ["employment", "budget"])
def test_a_failure_with_several_skills_names_the_worst_conditions(monkeypatch, closure):
    data = instance("E:6", closure, regions=2)
    monkeypatch.setattr(
        "fixedlink.numerics.complementarity._SmoothedNewton.candidates", lambda _, z, goal: [z]
    )
    with pytest.raises(ConvergenceError, match=r"Furthest from holding: the [^;]*[gh]\d (in|from) r\d"):
        solve(data, "E:6", closure)
