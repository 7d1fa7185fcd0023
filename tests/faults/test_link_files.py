"""Networks whose units, ids or delay columns could be misread, in studies and in `assign`."""

import shutil
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import fixedlink
from fixedlink.cli import main
from fixedlink.formats.networks import odd_speeds
from fixedlink.formats.table_files import read_table
from fixedlink.supply.lines import layer_lines
from fixedlink.supply.works import base_state

ROAD = "network.layers.road"


@pytest.fixture
def case(tmp_path):
    return lambda name: shutil.copytree(Path(__file__).parent / "files" / name, tmp_path / name)


def swap(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def benefit(folder, keys=None):
    results = fixedlink.run(folder / "study.toml", overrides=keys or {})
    return results.projects["p"].summary["annual_benefit"]


def told(folder, keys=None):
    found = fixedlink.check(folder / "study.toml", overrides=keys or {})
    return " ".join([*found.faults, *(note.text for note in found.notes if note.kind == "warning")])


def assigned(folder, *flags):
    out = folder / "flows.csv"
    words = ["fixedlink", "assign", folder / "net", folder / "trips.csv", "-o", out, *flags]
    with patch("sys.argv", list(map(str, words))):
        main()
    return pd.read_csv(out)


@pytest.mark.parametrize("units", [{}, {"length": "metres"}, None])
def test_gmns_metres(case, units):
    keys = {} if units is None else {f"{ROAD}.units": units}
    assert benefit(case("gmns_metres"), keys) == approx(100 * 10 * 11.132 * (1 / 60 - 1 / 120))


def test_gmns_lengths_are_compared_with_the_coordinates(case):
    assert "1,000 times the distance" in told(case("gmns_metres"), {f"{ROAD}.units": {"length": "km"}})


def test_gmns_toll_cents(case):
    folder = case("gmns_toll_cents")
    assert benefit(folder) == approx(0, abs=1e-6)
    assert benefit(folder, {f"{ROAD}.units.toll": 1}) == approx(1000 * 10 * (15 / 45 - 15 / 60))
    assert "tolls are in" not in told(folder)
    assert "tolls are in US cents, and the study is in EUR" in told(folder, {"currency": "EUR"})


def test_gmns_vdf_period(case):
    flows = assigned(case("gmns_vdf_period"))
    assert flows.flow.tolist() == approx([500, 1000]) and flows.cost.tolist() == approx([15, 15])


def test_link_types_fill_the_blanks_of_gmns(case):
    folder = case("gmns_metres")
    swap(folder / "net" / "link.csv", "60,1000,1", ",0,2")
    assert f'{ROAD}.gmns.zero = "blank"' in told(folder)
    keys = {
        f"{ROAD}.gmns.zero": "blank",
        "network.link_types.road": {"speed_kph": 60, "capacity_per_lane": 0.1, "alpha": 1, "beta": 1},
    }
    # 0.1 vehicles an hour on a capacity of 0.2 take half as long again.
    assert benefit(folder, keys) == approx(1.5 * 100 * 10 * 11.132 * (1 / 60 - 1 / 120))


def test_assign_checks_speeds(case, capsys):
    folder = case("gmns_vdf_period")
    swap(folder / "net" / "link.csv", "1,15,1000", "1,900,1000")
    assigned(folder)
    assert "link 2 make a speed of 1.073 km/h" in capsys.readouterr().err


def test_a_timestamp_for_a_time_is_doubted(case):
    assert "its time and length make a speed of" in told(case("init_timestamp"))


def test_every_links_speed_is_checked():
    km = np.array([0.025, 0.025, 10, 10, 100, 1, 10, 10, 10, 10])
    hours = np.array([430_453, 0.02, 0.01, 5, 0, 0, 0.2, 0.2, 0.2, np.nan])
    odd, grave = odd_speeds(km, hours, 200)
    assert np.flatnonzero(odd).tolist() == [0, 2, 3, 4] and np.flatnonzero(grave).tolist() == [0, 3]
    # Short streets whose seconds are taken for minutes.
    assert odd_speeds(np.full(20, 0.05), np.full(20, 0.1), 200)[1].all()


def test_counts_by_row(case):
    folder = case("counts_by_row")
    assert f'no key id. Give {ROAD}.id = "link_id"' in told(folder)
    assert not fixedlink.check(folder / "study.toml", overrides={f"{ROAD}.id": "link_id"}).faults


def test_gpkg_primary_key(case):
    assert benefit(case("gpkg_primary_key")) == approx(1000 * 10 * (11.1319 - 14.2187) / 60, abs=0.05)


def test_assign_takes_the_keys_of_gmns(case, capsys):
    folder = case("gmns_metres")
    swap(folder / "net" / "link.csv", "1,11132,60,1000", "0,11132,60,0")
    flags = [word for own in ("one_way=true", "zero=blank", "speed=mph") for word in ("--gmns", own)]
    assert assigned(folder, *flags).cost.tolist() == approx([11.132 / 1.609344] * 2)
    for flag, message in (("zero=nil", "Use one of: closed, blank"), ("lanes=2", "Write KEY=VALUE")):
        with pytest.raises(SystemExit):
            assigned(folder, "--gmns", flag)
        assert message in capsys.readouterr().err


def test_a_table_may_end_in_doss_mark_and_empty_cells(tmp_path):
    (tmp_path / "zones.csv").write_text("Z,POP,HH\n1,5,2\n2,7,3\n\x1a,,\n", encoding="utf-8")
    assert read_table(tmp_path / "zones.csv").ids("Z") == ["1", "2"]


@pytest.mark.slow
def test_roanoke_loads_as_it_is(shared, tmp_path):
    source, links = shared / "roanoke", pd.read_csv(shared / "roanoke" / "link.csv")
    (tmp_path / "study.toml").write_text(
        f"""
        zones = {{ file = '{source / "zones.csv"}', id = "Z", node = "Z", weight = "POP" }}
        vehicles.car.layers = ["road"]
        network = {{ hours_per_year = 4000, layers.road.file = '{source}' }}
        projects.p.change = [{{ layer = "road", where.link_id = 441, set.lanes = 4 }}]
        [users.private]
        value_of_time = 15
        demand = {{ trips_per_head_per_year = 700, decay = {{ form = "power", value = 2.0 }} }}
        modes.road.vehicles = ["car"]
        """,
        encoding="utf-8",
    )
    faults = told(tmp_path)
    assert f"{ROAD}.gmns.one_way = true" in faults and f'{ROAD}.gmns.zero = "blank"' in faults
    keys = {
        f"{ROAD}.gmns": {"one_way": True, "zero": "blank"},
        f"{ROAD}.units": {"length": "miles", "speed": "mph"},
        f"{ROAD}.type": "facility_type",
        "observed.counts": {"file": str(source / "counts.csv"), "columns": {"count": "AAWDT"}},
        "network.link_types": {
            name: {"capacity_per_lane": 900} if lanes else {}
            for name, lanes in links.groupby("facility_type").lanes.min().items()
        },
    }
    assert not fixedlink.check(tmp_path / "study.toml", overrides=keys).faults
    inputs, log = fixedlink.read(tmp_path / "study.toml", keys), fixedlink.Log()
    stock = layer_lines(inputs.study, inputs.geography, log)
    values = base_state(inputs.study, stock).values
    roads = links[links.allowed_uses != "pb"].set_index("link_id").loc[stock.sources[0].link_id]
    assert len(roads) == 8850 and stock.one_way.all() and len(inputs.geography.zones.cells) == 205
    assert values["hours"][0] == approx((roads.length / roads.free_speed).to_numpy())
    assert values["capacity"][0].tolist() == (900 * roads.lanes).replace(0, np.inf).tolist()


def test_the_demand_of_gmns_is_its_volume(case):
    folder = case("gmns_vdf_period")
    text = "o_zone_id,o_zone_name,d_zone_id,accessibility,volume\n1,A1,2,0.4,1500\n"
    (folder / "trips.csv").write_text(text, encoding="utf-8")
    assert assigned(folder).flow.sum() == approx(1500)
