import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import fixedlink
from fixedlink.coupling.memory import remembered
from fixedlink.errors import Log
from fixedlink.formats.sources import Reading, source
from fixedlink.source import STAMPS_AT_IMPORT
from fixedlink.study import cache
from fixedlink.study.cache import digest
from fixedlink.study.prepare import prepare
from fixedlink.study.run import figures
from tests.study.generated import write_conventional, write_coupled

COSTS = {"projects.link.cost": 1e6, "appraisal": {"discount_rate": 0.04, "operating_years": 30}}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FIXEDLINK_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("FIXEDLINK_CACHE_GIB", "1")
    # Whoever edits the package while the tests run would otherwise turn the cache off.
    monkeypatch.setattr("fixedlink.source.source_stamps", lambda: STAMPS_AT_IMPORT)
    return tmp_path / "cache"


@pytest.fixture
def worked_out(folder, monkeypatch):
    """The names of the steps that the cache did not have."""
    names, recall = [], cache._recall

    def spy(place, step, arguments, log):
        if place.read(digest((cache.code_digest(), step, arguments))) is None:
            names.append(step.__name__)
        return recall(place, step, arguments, log)

    monkeypatch.setattr(cache, "_recall", spy)
    return names


def assert_same(one, other):
    assert one.notes == other.notes
    assert (one.calibration, one.validation) == (other.calibration, other.validation)
    pairs = [(one.tables, other.tables)]
    for name, own in one.projects.items():
        assert own.summary | {"seconds": 0} == other.projects[name].summary | {"seconds": 0}
        pairs.append((own.all_tables(), other.projects[name].all_tables()))
    for ours, theirs in pairs:
        assert list(ours) == list(theirs)
        assert [name for name in ours if not ours[name].equals(theirs[name])] == []


def test_a_change_repeats_only_the_steps_that_it_feeds_and_gives_the_same_results(tmp_path, worked_out):
    study = write_coupled(tmp_path / "study")
    fixedlink.run(study)
    for overrides, steps in [
        (COSTS, set()),
        (
            {"economy.elasticities.origins": 3.0},
            {"estimate_trade", "choose_pairs", "calibrate", "_solve_and_check"},
        ),
        ({"projects.nothing": {}}, {"_solve_and_check", "_search_routes"}),
    ]:
        worked_out.clear()
        inputs = fixedlink.read(study, overrides)
        found = fixedlink.run(inputs)
        assert set(worked_out) == steps and len(worked_out) == len(steps)
        assert_same(found, fixedlink.run(inputs, cache=False))


def test_no_change_to_an_economy_is_missed(tmp_path, folder):
    inputs = fixedlink.read(write_coupled(tmp_path / "study"))
    seen = [figures(inputs, Log()).projects["link"].summary["ev"]]
    activity = pd.read_csv(tmp_path / "study" / "activity.csv", index_col=0)
    activity.iloc[0, 0] *= 1.5
    activity.to_csv(tmp_path / "study" / "activity.csv")
    shock = {"productivity": [{"multiply": 1.01}]}
    for overrides in ({}, {"projects.link": {"build": ["link"], **shock}}, {"baseline": shock}):
        inputs = fixedlink.read(tmp_path / "study" / "study.toml", overrides)
        seen.append(figures(inputs, Log()).projects["link"].summary["ev"])
    assert len(set(seen)) == len(seen)


def test_a_gateway_that_moves_is_seen_though_its_file_keeps_its_size_and_time(tmp_path, folder):
    study, ports = write_coupled(tmp_path), tmp_path / "ports.csv"

    def place(lon):
        ports.write_text(f"gateway,lon,lat\nport,{lon:.4f},{south:.4f}\n", "utf-8")
        os.utime(ports, (0, 0))
        with cache.use_cache(True):
            prepared = prepare(fixedlink.read(study, {"economy.gateways.file": ports.name}), Log())
        return prepared.supply.zones["lon"].iloc[-1]

    west, south, _, _ = fixedlink.read(study).geography.layers["road"].total_bounds
    assert [place(west), place(west + 0.1)] == pytest.approx([west, west + 0.1], abs=1e-4)


def small_study(folder):
    roads = [
        ([(0, 0), (10, 0)], "a"),
        ([(0, 0), (5, 4), (10, 0)], "b"),
        ([(0, 0), (5, -1), (10, 0)], "b", "x"),
    ]
    types = """
    network.link_types.a = { speed_kph = 50, capacity = 100 }
    network.link_types.b = { speed_kph = 70, capacity = 100 }
    """
    study = write_conventional(folder, roads, {"A": (-1, 0), "B": (11, 0)}, [("A", "B", 2e5)], types)
    text = study.read_text().replace("p = {}", 'p = { build = ["x"] }')
    study.write_text(text.replace('"trips.csv"', '"trips.csv", elasticity = -0.2'))
    return study


def benefit(inputs, **options):
    return figures(inputs, Log(), **options).projects["p"].summary["annual_benefit"]


def test_no_change_to_a_network_is_missed(tmp_path, folder):
    study = small_study(tmp_path)
    inputs = fixedlink.read(study)
    usual = benefit(inputs)
    slower = [{"layer": "road", "where": {"id": 1}, "set": {"speed_kph": 30}}]
    for key, value in {
        "network.link_types.a.capacity": 80,
        "network.hours_per_year": 900,
        "zones.connector_speed_kph": 3,
        "vehicles.car.load": 1.2,
        "users.private.value_of_time": 12,
        "users.private.demand.elasticity": -0.5,
        "choice.route_spread": 10,
        "choice.route": "equilibrium",
        "baseline.change": slower,
        "projects.p.change": slower,
    }.items():
        changed = fixedlink.read(study, {key: value})
        assert usual != benefit(changed) == benefit(changed, cache=False), key

    roads = inputs.geography.layers["road"]
    for change in (
        lambda: np.multiply(inputs.matrices["private"].values, 2, out=inputs.matrices["private"].values),
        lambda: roads.replace({"class": {"a": "b"}}, inplace=True),
        lambda: roads.set_geometry(roads.scale(1, 1.1, origin=roads.geometry.iloc[0].centroid), inplace=True),
    ):
        change()
        assert usual != (usual := benefit(inputs)) == benefit(inputs, cache=False)


def test_digests_tell_apart_what_is_alike_and_ignore_layout(tmp_path):
    grid, shapes = (
        np.arange(6.0).reshape(2, 3),
        fixedlink.read(small_study(tmp_path)).geography.layers["road"],
    )
    values = [1, 1.0, True, "1", [1], [[1]], {"a": 1, "b": 2}, {"b": 2, "a": 1}, grid, grid.reshape(3, 2)]
    values += [
        grid.view(np.int64),
        tmp_path,
        source(tmp_path, Reading(sheet="a")),
        Log(),
        Log(residuals=[("a", 1)]),
    ]
    values += [
        shapes,
        shapes.set_crs(3857, allow_override=True),
        shapes.set_axis([7, 8, 9]),
        shapes.add_prefix("x"),
    ]
    assert len(set(map(digest, values))) == len(values)
    assert digest([grid, grid]) == digest([np.asfortranarray(grid), grid.copy()])


def test_an_array_comes_back_laid_out_as_it_was(tmp_path):
    place, cube = cache.Folder(tmp_path, 1e6), np.arange(24.0).reshape(2, 3, 4)
    for array in (cube, cube.T, np.moveaxis(cube, 0, -1), np.broadcast_to(cube[:, :1], cube.shape)):
        place.write(bytes(32), array)
        found = place.read(bytes(32))
        assert found.strides[1:] == array.strides[1:] and np.array_equal(found, array)


CALLS = []


def step(size, log):
    CALLS.append(size)
    log.repair("mended")
    return bytes(size) if isinstance(size, int) else None


def is_kept(size=1000):
    CALLS.clear()
    with cache.use_cache(True):
        assert remembered(step, size, log=(log := Log())) == (bytes(size) if isinstance(size, int) else None)
    assert [note.text for note in log.notes] == ["mended"]
    return not CALLS


def test_a_damaged_or_foreign_entry_is_ignored(folder):
    assert not is_kept(5)
    other = next(folder.iterdir()).read_bytes()
    next(folder.iterdir()).unlink()
    assert not is_kept() and is_kept()
    (entry,) = folder.iterdir()
    sound = entry.read_bytes()
    for damaged in (b"", sound[:-9], sound[:500] + b"!" + sound[501:], other, pickle.dumps((1, Log()))):
        entry.write_bytes(damaged)
        assert not is_kept() and is_kept()
    if hasattr(os, "getuid"):
        entry.chmod(0o666)
        assert not is_kept()


def test_writers_of_one_entry_never_show_a_reader_a_mixture(tmp_path):
    place = cache.Folder(tmp_path, 1e8)

    def write_and_read(number):
        place.write(bytes(32), np.full(20_000 + number, number))
        found = place.read(bytes(32))
        return found is None or np.array_equal(found, np.full(20_000 + found[0], found[0]))

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(write_and_read, range(40)))
    assert place.read(bytes(32)) is not None and len(list(tmp_path.iterdir())) == 1


def test_other_code_and_unknown_arguments_find_nothing(folder, monkeypatch):
    assert not is_kept() and not is_kept(object) and not is_kept(object)
    monkeypatch.setattr(cache, "code_digest", lambda: b"a later version")
    assert not is_kept() and is_kept()
    monkeypatch.setattr("fixedlink.source.source_stamps", list)
    assert not is_kept()


def test_a_folder_that_cannot_be_written_or_a_stopped_write_does_no_harm(folder, monkeypatch):
    folder.touch()
    assert not is_kept() and not is_kept()
    folder.unlink()

    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(cache, "_seal", stop)
    with pytest.raises(KeyboardInterrupt):
        is_kept()
    assert not list(folder.iterdir())


def test_the_least_used_entries_make_room_and_other_files_are_left(folder, monkeypatch):
    monkeypatch.setenv("FIXEDLINK_CACHE_GIB", f"{50_000 / 2**30:.12f}")
    folder.mkdir()
    for name in ("mine.txt", f"{'0' * 64}.entry.killed.part"):
        (folder / name).touch()
        os.utime(folder / name, (0, 0))
    for size in range(10_000, 10_008):
        assert not is_kept(size)
        for file in folder.iterdir():
            os.utime(file, (0, max(0, file.stat().st_mtime - 1)))
        assert is_kept(10_000)
    assert sorted(file.suffix for file in folder.iterdir()) == [".entry"] * 4 + [".txt"]
    assert not is_kept(10_001) and not is_kept(20_000) and not is_kept(20_000)


@pytest.mark.parametrize(("name", "value"), [("FIXEDLINK_CACHE", "here"), ("FIXEDLINK_CACHE_GIB", "big")])
def test_a_bad_setting_is_named(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(fixedlink.InputError, match=f"{name} is '{value}'"):
        cache.use_cache(True)


def test_a_run_without_the_cache_leaves_nothing(tmp_path, folder):
    fixedlink.run(small_study(tmp_path), cache=False)
    assert not folder.exists()
