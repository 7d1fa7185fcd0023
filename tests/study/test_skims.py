"""Studies with a matrix in place of a network."""

import json

import numpy as np
import pandas as pd
import pytest

import fixedlink
from fixedlink.errors import Log
from fixedlink.gis.earth import GEOD
from fixedlink.keys.study import Changes
from fixedlink.study.prepare import prepare
from fixedlink.study.reading import read
from tests.study.generated import outcome, write_coupled
from tests.study.states import compared, prepared_project

REGIONS = ["west", "middle", "east"]
KM = pd.DataFrame([[10.0, 60, 130], [65, 15, 70], [120, 75, 20]], REGIONS, REGIONS)
STUDY = """
regions = { file = "regions.csv", id = "region" }
skims.file = "km.csv"
projects.p.skims = [{ origin = "west", destination = "east", multiply = 0.5 }]

[economy]
io_table = "io_table.csv"
activity = "activity.csv"
taxes = "taxes"
exports = "exports"
imports = "imports"
fixed_demand = "stocks"
margin = { form = "exponential", rate = 0.004 }
"""


def write_matrix_study(folder, seed=0, **accounts):
    study = write_coupled(folder, seed, **accounts)
    pd.DataFrame({"region": REGIONS}).to_csv(folder / "regions.csv", index=False)
    KM.to_csv(folder / "km.csv", index_label="origin")
    study.with_name("matrix.toml").write_text(STUDY, encoding="utf-8")
    return study.with_name("matrix.toml")


def long_form(matrix, column="km"):
    return matrix.rename_axis(index="origin", columns="destination").stack().rename(column).reset_index()


@pytest.fixture
def study(tmp_path):
    return write_matrix_study(tmp_path)


def gains(study, overrides=None):
    return outcome(study, overrides).regions.ev.tolist()


def test_a_run_without_a_network_writes_no_links_and_no_maps(study, tmp_path):
    fixedlink.run(study, tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))
    project = summary["projects"]["p"]
    assert [name for name in summary["files"] if "links" in name or name.endswith(("png", "gpkg"))] == []
    assert project["annual_benefit"] == pytest.approx(project["ev"])
    assert project["ev"] == pytest.approx(pd.read_csv(tmp_path / "out" / "p" / "regions.csv").ev.sum())
    assert project["variety_benefit"] is None
    assert set(project["checks"]) == {"benchmark", "null_project", "walras"}


def test_every_way_to_state_a_matrix_and_a_change_gives_one_answer(study):
    expected = pytest.approx(gains(study), 1e-9)
    long_form(KM).iloc[::-1].to_csv(study.parent / "long.csv", index=False)
    KM.iloc[::-1, [1, 2, 0]].to_csv(study.parent / "shuffled.csv", index_label="from")
    (study.parent / "after.csv").write_text("origin,destination,km\nwest,east,65\n", encoding="utf-8")
    pair = {"origin": "west", "destination": ["east"]}
    for change in (pair | {"add": -65}, pair | {"set": 65}, {"file": "after.csv"}):
        assert gains(study, {"projects.p.skims": [change]}) == expected
    for file in ("long.csv", "shuffled.csv"):
        assert gains(study, {"skims.file": file}) == expected
    assert gains(study, {"solver.method": "iterate"}) == pytest.approx(gains(study), 1e-5)


def test_a_change_runs_one_way_unless_it_says_both(study):
    there, back = (
        {"origin": o, "destination": d, "multiply": 0.5} for o, d in [("west", "east"), ("east", "west")]
    )
    both = gains(study, {"projects.p.skims": [there | {"both_ways": True}]})
    assert both == pytest.approx(gains(study, {"projects.p.skims": [there, back]}), 1e-9)
    assert sum(both) > 1.2 * sum(gains(study))


def test_coordinates_give_geodesic_distances_and_a_map(study, tmp_path):
    pd.DataFrame({"region": REGIONS, "lon": [12, 13, 14], "lat": 55}).to_csv(
        tmp_path / "regions.csv", index=False
    )
    overrides = {"skims": {"coordinates": True}}
    skims = prepare(fixedlink.read(study, overrides), Log()).transport.base_year
    assert skims.logsum[0, 0, 2] == pytest.approx(GEOD.inv(12, 55, 14, 55)[2] / 1000)
    assert np.all(np.diag(skims.logsum[0]) > 0)
    fixedlink.run(study, tmp_path / "out", overrides=overrides)
    assert (tmp_path / "out" / "p" / "welfare.png").is_file()


def test_a_model_gives_the_skims_and_shocks_of_a_project_that_the_study_lacks(study):
    model = prepare(read(study), Log()).model
    doubled = Changes.model_validate({"skims": [{"multiply": 2}], "productivity": [{"multiply": 1.1}]})
    assert model.supply_of("new", doubled, Log()).logsum[0] == pytest.approx(2 * KM.to_numpy())
    assert [shock.size for shock in model.shocks_of("new", doubled).productivity] == [1.1]
    assert model.supply_of("none", Changes(), Log()).logsum[0] == pytest.approx(KM.to_numpy())
    assert model.shocks_of("none", Changes()) is None


def test_the_faults_of_all_projects_come_together(study):
    projects = {
        "a": {"skims": [{"origin": "north", "multiply": 0.5}]},
        "b": {"skims": [{"origin": "south", "multiply": 0.5}]},
        "c": {"barrier_kept": 0.5},
    }
    with pytest.raises(fixedlink.InputError) as caught:
        fixedlink.run(study, overrides={"projects": projects})
    assert sorted(fault.split(".")[1] for fault in caught.value.faults) == ["a", "b", "c"]


def test_identity_8_with_an_iceberg(tmp_path):
    study, ratios = write_matrix_study(tmp_path, foreign=False, taxes=False), []
    for cut in (0.1, 0.01):
        summary = outcome(study, {"projects.p.skims": [{"origin": "west", "multiply": 1 - cut}]}).summary
        ratios.append(abs(summary["wider_impact"] / summary["ev"]))
    assert ratios[1] < ratios[0] / 8 < 0.01


@pytest.mark.parametrize("method", ["simultaneous", "iterate"])
@pytest.mark.parametrize("seed", [0, 3])
@pytest.mark.parametrize(
    ("change", "sign"),
    [
        ({"multiply": 0.5}, 1),
        ({"multiply": 2}, -1),
        ({"origin": "west", "destination": ["middle", "east"], "both_ways": True, "add": 1200}, -1),
    ],
)
def test_large_shocks_converge_from_the_benchmark(tmp_path, method, seed, change, sign):
    study = write_matrix_study(tmp_path, seed, foreign=seed == 0)
    result = outcome(study, {"projects.p.skims": [change], "solver.method": method})
    assert sign * result.regions.ev_percent[0] > 2
    assert result.summary["solver_residual"] < 1e-8


def test_skims_from_another_model_give_the_answer_of_the_network_that_made_them(tmp_path):
    """With one mode and no congestion, the network's skims do not depend on the economy."""
    study, coupled = write_matrix_study(tmp_path), tmp_path / "study.toml"
    simple = {
        "network.link_types": {
            name: {"speed_kph": kph, "toll": 3}
            for name, kph in [("local", 50), ("main", 70), ("fast", 200), ("rail", 1)]
        },
        "users.freight.modes": {"road": {"vehicles": ["truck"]}},
        "economy.decay.value": 0,
    }
    _, *states = compared(fixedlink.read(coupled, simple), "link")
    for name, state in zip(("before", "after"), states, strict=True):
        skims = state.transport.skim(state.flows, np.ones(3)).skims
        parts = {"cost": skims.logsum, "carrier": skims.carrier, "toll": skims.toll}
        table = long_form(KM).drop(columns="km").assign(**{key: part.ravel() for key, part in parts.items()})
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    economy = fixedlink.read(coupled, simple).study.economy.model_dump(exclude_unset=True)
    overrides = {"economy": economy, "skims": {"users": {"freight": {"file": "before.csv"}}}}
    alone = outcome(study, overrides | {"projects.p.skims": [{"file": "after.csv"}]}).summary
    expected = outcome(coupled, simple).summary
    assert alone["ev"] == pytest.approx(expected["ev"], 1e-3)
    for key in ("user_benefit", "toll_revenue_change"):
        assert alone[key]["freight"] == pytest.approx(expected[key]["freight"], 1e-3)
    assert "carriers_bill" in alone["checks"]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"skims": {}}, ["skims", "one of file"]),
        ({"skims": {"coordinates": True}}, ["regions.csv", "lon and lat"]),
        ({"skims.file": "gap.csv"}, ["gap.csv", "no value from east to east"]),
        ({"projects.p.skims": [{"origin": "wets", "add": 1}]}, ["projects.p.skims[1].origin", "'west'"]),
        ({"projects.p.skims": [{"add": -12}]}, ["add is -12", "west to west"]),
        ({"projects.p.skims": [{"add": 1, "set": 2}]}, ["projects.p.skims[1]", "one of multiply"]),
        ({"projects.p.build": ["x"]}, ["projects.p.build needs a [network]"]),
        ({"choice.route_rounds": 1}, ["choice needs a [network]"]),
    ],
)
def test_faults_are_named(study, overrides, words):
    long_form(KM).iloc[:-1].to_csv(study.parent / "gap.csv", index=False)
    with pytest.raises(fixedlink.InputError) as caught:
        fixedlink.run(study, overrides=overrides)
    assert [word for word in words if word not in str(caught.value)] == []


@pytest.mark.parametrize(
    ("file", "costs", "words"),
    [
        ("km.csv", KM.where(np.triu(KM) > 0, 0), "one triangle of its costs is 0"),
        ("new.csv", (KM / 2).where(np.triu(KM) > 0), "one direction only"),
        ("new.csv", KM.iloc[:2], "has none from east"),
        ("new.csv", KM / 2, None),
    ],
)
def test_skims_with_a_part_missing_bear_on_the_verdict(study, file, costs, words):
    KM.to_csv(study.with_name("new.csv"), index_label="origin")
    costs.to_csv(study.with_name(file), index_label="origin")
    prepared_project(read(study, {"projects.p.skims": [{"file": "new.csv"}]}), "p", log := Log())
    found = " ".join(doubt.text for doubt in log.doubts)
    assert words in found if words else not found
