"""How the page, the terminal and `fitted.toml` show a fit."""

import tomllib
from dataclasses import replace
from io import StringIO

import numpy as np
import pandas as pd
from rich.console import Console

import fixedlink
from fixedlink.errors import Log
from fixedlink.keys.overrides import key_parts
from fixedlink.report.calibration import describe_calibration
from fixedlink.report.terminal import show
from fixedlink.report.writer import redraw, write
from tests.study.counted import daily, saved, write_road

ODD = '<b>"Å".\\'
TABLES = {
    "parameters": pd.DataFrame({"key": ["calibration.hold_out"], "value": "0.3", "source": "given"}),
    "fitted": pd.DataFrame(
        {
            "key": ["users.a.level", 'users."<b>".level'],
            "prior": [1.0, np.nan],
            "value": [1 / 3, 1e-17],
            "standard_error": [0.02, np.nan],
            "status": ["fitted", "at its lower bound"],
            "confounded_with": ["", "<b>x"],
            "unsettled": [False, True],
        }
    ),
    "trip_end_factors": pd.DataFrame(
        {
            "users": ODD,
            "zone": ["1", ODD, "empty"],
            "origin_factor": [2 / 3, 1.5, 9.0],
            "destination_factor": 1.0,
            "origins_prior": [300.0, 100, 0],
            "origins_fitted": [200.0, 150, 0],
            "destinations_prior": [100.0, 300, 0],
            "destinations_fitted": [100.0, 250, 0],
        }
    ),
    "trip_length_change": pd.DataFrame(
        {
            "users": ODD,
            "from_km": [0.0, 5],
            "to_km": [5, np.nan],
            "trips_prior": 200.0,
            "trips_fitted": [250.0, 100],
        }
    ),
    "fit_trip_lengths": pd.DataFrame(
        {"users": [ODD], "measure": "mean km", "observed": 12.5, "modelled": 11.25}
    ),
}


def test_fitted_values_are_written_exactly_and_outlast_a_redrawing(results, tmp_path, blank_maps):
    write(replace(results(), tables=TABLES), tmp_path, Log())
    redraw(tmp_path, Log())
    values = tomllib.loads((tmp_path / "fitted.toml").read_text(encoding="utf-8"))
    key, factors = values.popitem()
    assert values == {
        "users.a.level": 1 / 3,
        'users."<b>".level': 1e-17,
        "calibration.unsettled": ['users."<b>".level'],
    }
    assert key.startswith('users."<b>') and key.endswith('".demand.trip_end_factors')
    assert key_parts(key) == ["users", ODD, "demand", "trip_end_factors"]
    assert factors == {"1": [2 / 3, 1], ODD: [1.5, 1], "empty": [9, 1]}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("at its lower bound", "0.3333", "11.25", "&lt;b&gt;x"))
    assert '<b>"' not in page and "<b>x" not in page


def test_the_change_in_trip_ends_and_lengths_by_hand():
    shown = describe_calibration(TABLES)
    cells = shown["trip_end_factors"].rows[0].cells
    assert (*cells[:3], cells[-1]) == ("-12.5%", "37.5%", "0.67", "1.50")
    assert [(row.label, *row.cells) for row in shown["trip_length_change"].rows[1:]] == [
        ("  0 to 5 km", "50%", "71%", "+25.0%"),
        ("  5 km or more", "50%", "28.6%", "-50%"),
    ]


def test_the_terminal_and_the_page_lead_with_the_held_out_counts(tmp_path):
    study = write_road(tmp_path)
    counts = saved(study, f"link_id,count,held_out,screenline\n1,{daily(400)},1,<i>x\n2,{daily(525)},,\n")
    times = saved(study, "name,minutes,link_ids\n<i>y,12,1\n", "times.csv")
    keys = {"observed": {"counts": counts, "journey_times": times}, "calibration": {}}
    results = fixedlink.run(study, tmp_path / "out", overrides=keys, maps="svg")
    show(results, tmp_path, Console(file=(printed := StringIO())))
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    told = "RMSE 25.0% and modelled over counted 1.25 on 1 held-out count; 100% of journey times within 15%"
    assert told in page and f"This study is compared with observations: {told}.\n" in printed.getvalue()
    assert "&lt;i&gt;x" in page and "&lt;i&gt;y" in page and "<i>x" not in page and "<i>y" not in page
    assert (tmp_path / "out/residuals.svg").exists() and "Map: modelled traffic against the counts" in page
    [axes, _] = results.plot_map("residuals").axes
    assert [len(marks.get_offsets()) for marks in axes.collections] == [1, 1]
