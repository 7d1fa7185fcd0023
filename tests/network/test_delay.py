import numpy as np
import pytest
from scipy.integrate import quad

from fixedlink.network.delay import (
    DELAYS,
    akcelik_time,
    bpr_time,
    conical_time,
    curves,
    delay_at,
    delay_integral,
    delays,
)

CASES = [
    ("bpr", 0.15, 4),
    ("bpr", 0.8, 1),
    ("bpr", 0.5, 2.7),
    ("bpr", 1, 0.6),
    ("conical", 4, 0),
    ("akcelik", 0.8, 0.5),
]
FREE, CAPACITY = 0.2, 1500.0


def published(name, alpha, beta, v):
    """Return the whole time of the link, as each author writes it."""
    if name == "bpr":
        return bpr_time(v, FREE, alpha, beta)
    if name == "conical":
        return conical_time(v, FREE, alpha)
    return akcelik_time(v, FREE, alpha, beta, CAPACITY)


def curve(name, alpha, beta, count):
    return curves(
        np.full(count, DELAYS.index(name)), *(np.full(count, float(x)) for x in (FREE, CAPACITY, alpha, beta))
    )


@pytest.mark.parametrize(("name", "alpha", "beta"), CASES)
@pytest.mark.parametrize("preload", [0.0, 0.3])
def test_value_slopes_and_integral(name, alpha, beta, preload):
    flow = np.array([0.01, 0.5, 0.7, 1.0, 2.5])
    links, local = curve(name, alpha, beta, 5), np.full(5, preload)
    delay, slope = delays(links, local, flow, False)
    assert FREE + delay == pytest.approx(published(name, alpha, beta, preload + flow), 1e-13)
    assert delays(links, local, flow, True)[0] == pytest.approx(delay + flow * slope)
    for marginal in (False, True):
        up, down = (delays(links, local, flow + step, marginal)[0] for step in (1e-6, -1e-6))
        assert delays(links, local, flow, marginal)[1] == pytest.approx(
            (up - down) / 2e-6, rel=1e-6, abs=1e-9
        )
    areas = [
        quad(lambda v: published(name, alpha, beta, preload + v) - FREE, 0, top, epsabs=1e-14, limit=200)[0]
        for top in flow
    ]
    assert delay_integral(links, local, flow) == pytest.approx(areas, rel=1e-9, abs=1e-13)


@pytest.mark.parametrize(("name", "alpha", "beta"), [*CASES, ("bpr", 0.3, 0)])
def test_no_flow_or_one_that_rounds_below_zero_is_finite(name, alpha, beta):
    delay, slope = delays(curve(name, alpha, beta, 2), np.zeros(2), np.array([0, -1e-17]), False)
    assert FREE + delay == pytest.approx([published(name, alpha, beta, 0.0)] * 2)
    assert np.all(np.isfinite(slope) & (slope >= 0))


def test_the_plain_functions_at_capacity_by_hand():
    assert bpr_time(1.0, 10, 0.15, 4) == pytest.approx(11.5)
    assert conical_time(1.0, 10, 4) == pytest.approx(20)
    assert akcelik_time(1.0, 10, 2, 1, 1600) == pytest.approx(10.025)


def test_every_function_has_a_case_here():
    assert {name for name, *_ in CASES} == set(DELAYS)


def test_a_function_that_is_not_called_has_no_value():
    assert np.isnan(delay_at(len(DELAYS), 4.0, 0.0, 0.5, False)).all()
