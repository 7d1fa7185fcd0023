from pathlib import Path

import pandas as pd
import pytest

import fixedlink

STUDY = Path(__file__).parents[2] / "examples" / "westin" / "oresund.toml"


@pytest.mark.slow
def test_the_first_period_is_the_static_state_and_the_second_inherits_its_plants():
    results = fixedlink.run(STUDY, overrides={"economy.time": {"horizon": 2, "exit": "unprofitable"}})
    [tables] = (project.tables for project in results.projects.values())
    static = pd.concat([tables["vintages"], tables["entry"]], ignore_index=True)
    first, second = (own.reset_index() for _, own in tables["vintage_paths"].groupby("period"))
    for column in ("output_before", "output_after"):
        assert first[column].tolist() == pytest.approx(static[column].tolist(), rel=1e-5, abs=1)
    assert first["entered_after"].sum() > 1000 and first["left_after"].sum() > 1000
    inherited = first["capacity_after"] + first["entered_after"] - first["left_after"]
    assert second["capacity_after"].tolist() == pytest.approx(inherited.tolist())
    assert (second["output_after"] <= inherited + second["entered_after"] + 1).all()
    assert second["entered_after"].sum() < 0.1 * first["entered_after"].sum()
