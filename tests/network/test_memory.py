import numpy as np

from fixedlink.network.routes.store import RouteStore


def test_earlier_stores_share_the_rows_of_the_latest_and_keep_their_own_routes():
    def grown(old, row):
        return RouteStore(3, np.array([*old.halves, row], np.int32)).succeeding(old)

    def longest(store):
        return store.sum_along(np.array([store.size - 1], np.int32), np.array([1.0, 10.0, 100.0]))[0]

    first = RouteStore(3, np.array([[0, 1]], np.int32))
    second = grown(first, [3, 2])
    third = grown(second, [4, 0])
    assert np.shares_memory(first.halves, third.halves) and np.shares_memory(second.halves, third.halves)
    other = grown(first, [1, 2])
    assert list(map(longest, (first, second, third, other))) == [11, 111, 112, 110]
