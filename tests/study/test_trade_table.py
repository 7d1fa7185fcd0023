import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from fixedlink.economy import solve
from fixedlink.errors import Log
from fixedlink.models.input_output.tables import note_summed_trade, trade_table
from fixedlink.report.charts import _trade
from tests.economy.generated import improved, random_case

REGIONS, SECTORS = 7, 4
FIGURES = ["value_before", "value_after", "shipments_before", "shipments_after"]


@pytest.fixture(scope="module")
def table():
    case = random_case(regions=REGIONS, sectors=SECTORS)
    base = case.benchmark
    states = [solve(base, skims) for skims in (base.skims, improved(base.skims))]
    return lambda most_rows: trade_table(case.data, tuple(states), None, most_rows)


def test_a_table_that_fits_is_whole_and_has_no_note(table):
    whole, log = table(REGIONS**2 * SECTORS), Log()
    assert_frame_equal(whole, table(None))
    note_summed_trade(whole, "bridge", log)
    assert not log.notes


@pytest.mark.parametrize("most_rows", [1, 80, REGIONS**2 * SECTORS - 1])
def test_a_table_that_is_cut_keeps_its_totals_and_says_so(table, most_rows):
    whole, cut, log = table(None), table(most_rows), Log()
    assert len(cut) <= max(most_rows, 2 * REGIONS * SECTORS)
    totals = [own.groupby(["origin", "sector", "users"])[FIGURES].sum() for own in (cut, whole)]
    assert_allclose(*totals, rtol=1e-13)
    listed = cut.dropna(subset="destination")
    assert len(listed.merge(whole)) == len(listed)
    assert (listed.origin == listed.destination).sum() == REGIONS * SECTORS
    note_summed_trade(cut, "bridge", log)
    assert f"{1 - listed.value_before.sum() / whole.value_before.sum():.1%}" in log.notes[0].text


def test_the_largest_pairs_and_changes_are_listed(table):
    whole, cut = table(None), table(120)
    pairs = whole[whole.origin != whole.destination].groupby(["origin", "destination"])[FIGURES].sum()
    chief = {pairs.value_before.idxmax(), (pairs.value_after - pairs.value_before).abs().idxmax()}
    assert chief <= set(zip(cut.origin, cut.destination, strict=True))
    assert _trade(cut, "SEK").bars[0] == _trade(whole, "SEK").bars[0]
    assert "Only the pairs" in _trade(cut, "SEK").note
