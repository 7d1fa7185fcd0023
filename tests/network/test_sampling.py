import numpy as np
import pytest

from fixedlink.network.sampling import Sampling, draw_sample

ZONES = 60


def towns(seed=0):
    """Return trips, costs, regions and tie-breaks, and what a new road saves each pair."""
    rng = np.random.default_rng(seed)
    place, people = rng.uniform(0, 100, (ZONES, 2)), rng.lognormal(0, 1, ZONES)
    cost = np.linalg.norm(place[:, None] - place, axis=2) + 3
    to_ends = [np.linalg.norm(place - end, axis=1) for end in ([30, 30], [60, 50])]
    by_road = np.add.outer(*to_ends) + 15
    saving = np.maximum(cost - np.minimum(by_road, by_road.T), 0)
    trips = np.outer(people, people * rng.uniform(0.5, 2, ZONES)) / cost**2 * ~np.eye(ZONES, dtype=bool)
    return trips, cost, (place // 34).astype(int) @ [3, 1], rng.random(ZONES), saving


TRIPS, COST, REGION, TIES, SAVING = towns()


def sample_of(seed=0, pairs=600, both_ways=False, trips=TRIPS):
    return draw_sample(trips, COST, Sampling(pairs, seed), REGION, TIES, both_ways=both_ways)


def weighted(sample, matrix):
    return sample.weight * matrix[sample.pairs.origin, sample.pairs.destination]


def variance(sample, matrix):
    return np.sum(sample.differences(weighted(sample, matrix)) ** 2)


@pytest.mark.parametrize("both_ways", [False, True])
def test_it_keeps_the_budget_the_total_every_zone_and_every_large_pair(both_ways):
    sample, size = sample_of(both_ways=both_ways), TRIPS * np.sqrt(COST)
    assert 500 < sample.weight.size <= 604
    assert weighted(sample, TRIPS).sum() == pytest.approx(TRIPS.sum(), 1e-12)
    assert set(sample.pairs.origin) == set(sample.pairs.destination) == set(range(ZONES))
    weight = np.zeros(size.shape)
    weight[sample.pairs.origin, sample.pairs.destination] = sample.weight
    assert (large := size > 4 * size.sum() / 600).any() and (weight[large] == 1).all()
    assert np.array_equal(weight, weight.T) == both_ways


@pytest.mark.parametrize("both_ways", [False, True])
@pytest.mark.parametrize("refined", [False, True])
def test_totals_are_unbiased_and_their_stated_variance_is_the_true_one(refined, both_ways):
    errors, variances, gain = [], [], TRIPS * SAVING
    for seed in range(150):
        sample = sample_of(seed, 300, both_ways)
        if refined:
            sample = sample.refined(TRIPS, gain.copy())[0]
        errors.append(weighted(sample, gain).sum() - gain.sum())
        variances.append(variance(sample, gain))
    assert abs(np.mean(errors)) < 3 * np.std(errors) / np.sqrt(150)
    assert np.mean(variances) == pytest.approx(np.var(errors), 0.35)  # three standard errors of a variance


def test_a_project_keeps_the_sample_and_sharpens_it():
    sample, gain = sample_of(), TRIPS * SAVING
    finer, forerunner = sample.refined(TRIPS, gain.copy())
    old, new = (list(zip(some.pairs.origin, some.pairs.destination, strict=True)) for some in (sample, finer))
    assert set(old) < set(new) and len(new) <= 1.25 * 600
    assert [old[forerunner[new.index(pair)]] for pair in old] == old and forerunner.min() >= 0
    assert variance(finer, gain) < variance(sample, gain) / 3


def test_pairs_with_no_trips_that_a_project_joins_are_drawn_too():
    apart = np.not_equal.outer(REGION == 0, REGION == 0)
    finer, forerunner = sample_of(trips=TRIPS * ~apart).refined(TRIPS * ~apart, TRIPS * apart)
    assert weighted(finer, TRIPS * apart).sum() == pytest.approx(TRIPS[apart].sum(), 1e-12)
    assert np.array_equal(forerunner < 0, weighted(finer, apart) > 0)


def test_the_order_of_the_zones_does_not_matter():
    order = np.random.default_rng(1).permutation(ZONES)
    cells, sample = np.ix_(order, order), sample_of()
    other = draw_sample(
        TRIPS[cells], COST[cells], Sampling(600), 8 - REGION[order], TIES[order], both_ways=False
    )
    assert weighted(other, SAVING[cells]).sum() == pytest.approx(weighted(sample, SAVING).sum(), 1e-12)


@pytest.mark.parametrize("pairs", [150, 700])
def test_every_pair_of_regions_is_carried_however_few_the_pairs(pairs):
    members = np.arange(9)[:, None] == REGION
    spending = []
    for seed in range(40):
        sample = sample_of(seed, pairs)
        carried = sample.carrying(TRIPS, COST, REGION, 9)
        assert carried.sum(axis=1) == pytest.approx(weighted(sample, TRIPS), 1e-12)
        spending.append(COST[sample.pairs.origin, sample.pairs.destination] @ carried)
    assert np.mean(spending, axis=0) == pytest.approx((members @ (TRIPS * COST) @ members.T).ravel(), 0.2)
    by_regions = carried.sum(axis=0) == pytest.approx((members @ TRIPS @ members.T).ravel(), 1e-12)
    assert by_regions == (pairs == 700)
