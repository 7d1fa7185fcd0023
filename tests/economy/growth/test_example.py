from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fixedlink
from fixedlink.errors import InputError

STUDY = Path(__file__).parents[3] / "examples" / "broecker_korzhenevych" / "study.toml"


def test_the_example_moves_from_the_announcement_and_ownership_decides_who_gains(tmp_path):
    local = fixedlink.run(STUDY, tmp_path).projects["link"].regions.ev_intertemporal_percent.to_numpy()
    pooled = fixedlink.run(STUDY, overrides={"dynamics.portfolio": "national"}).projects["link"].regions
    assert local[0] > local[1] > 0 > local[2]
    assert local[0] > pooled.ev_intertemporal_percent.iloc[0] + 0.01
    assert local[2] < pooled.ev_intertemporal_percent.iloc[2] - 0.01
    paths = pd.read_csv(tmp_path / "link" / "paths.csv").set_index(["period", "region"])
    assert paths.consumption[0].sum() == pytest.approx(77e9)  # the table's
    assert_allclose(paths.consumption[1], paths.consumption_before[1], rtol=1e-13)
    assert_allclose(paths.capital[2], paths.capital_before[2], rtol=1e-11)
    assert paths.consumption[2, "West"] > 1.01 * paths.consumption_before[2, "West"]


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("dynamics.variety_elasticity", 2, "no balanced path"),
        ("dynamics.local_goods", ["servces"], "Did you mean 'services'"),
        ("dynamics.local_goods", ["goods", "services"], "lists every sector"),
        ("dynamics.portfolio", 1.5, "portfolio"),
        ("economy.unemployment", {"labour": 0.1}, "no counterpart of economy.unemployment"),
    ],
)
def test_keys_that_the_model_cannot_take_are_refused(key, value, message):
    with pytest.raises(InputError, match=message):
        fixedlink.run(STUDY, overrides={key: value})
