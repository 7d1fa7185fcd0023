import json

import numpy as np
import pandas as pd
import pytest

import fixedlink
from tests.study.generated import write_conventional, write_coupled


@pytest.fixture
def road(tmp_path):
    """Zone C splits link 2 in the middle. Both ways, link 1 has 300 vehicles an hour, and 200 local ones."""
    roads = [([(0, 0), (10, 0)], "road"), ([(10, 0), (30, 0)], "road")]
    trips = [("A", "B", 2e5), ("B", "A", 1e5), ("C", "B", 5e4)]
    settings = "network.link_types.road = { speed_kph = 50, capacity = 1000, preload_share = 0.1 }\n"
    return write_conventional(tmp_path, roads, {"A": (0, 0), "B": (30, 0), "C": (20, 1)}, trips, settings)


def with_counts(study, text, output=None, **keys):
    (study.parent / "counts.csv").write_text(text, encoding="utf-8", newline="")
    return fixedlink.run(study, output, overrides={"observed": {"counts": "counts.csv", **keys}})


def test_a_study_without_observations_is_marked(road, tmp_path):
    fixedlink.run(road, tmp_path / "out")
    assert json.loads((tmp_path / "out/summary.json").read_text(encoding="utf-8"))["validation"] == {
        "status": "not validated"
    }
    assert "not validated" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_observed_flows_between_zones(road):
    (road.parent / "od.csv").write_text(
        "origin,destination,trips\nA,B,1e5\nb,a,1e5\nA,C,10\nA,A,7\n", encoding="utf-8"
    )
    results = fixedlink.run(road, overrides={"observed.flows.private": "od.csv"})
    assert results.tables["fit_flows"].modelled.tolist() == pytest.approx([2e5, 1e5, 0])
    assert results.validation["status"] == "compared with observations"


def test_the_fit_recovers_the_demand_and_weights_that_made_the_counts(tmp_path):
    study = write_coupled(tmp_path, 1)
    truth = {
        "economy.sectors.bulk.per_unit": 0.012 * 0.6,
        "economy.sectors.parts.per_unit": 0.004 * 0.6,
        "users.private.demand.trips_per_head_per_year": 26,
        "users.freight.modes.road.weight": 0.6,
        "users.freight.modes.rail.weight": 0.4,
    }
    true = fixedlink.run(study, overrides=truth).projects["link"]
    links = true.links[(true.links.layer == "road") & (true.links.works == "")]
    trucks = links.flow_before * 1500 / 365 - links.vehicles_per_day_before  # each is two PCE
    by_vehicle = pd.DataFrame({"truck": trucks, "car": links.vehicles_per_day_before - trucks}).clip(lower=0)
    weight = 2 * links.length_km / links.length_km.groupby(links.link_id).transform("sum")
    counts = (
        by_vehicle.mul(weight, axis=0).groupby(links.link_id).sum().rename_axis(columns="vehicle").stack()
    )
    shares = true.modes[true.modes.users == "freight"].set_index("mode").traffic_before.to_dict()
    text = counts.rename("count").reset_index().assign(layer="road").to_csv(index=False)
    results = with_counts(study, text, fit_demand=True, mode_shares={"freight": shares})
    assert results.validation["demand_factors"] == pytest.approx({"freight": 0.6, "private": 1.3}, 0.02)
    assert results.validation["mode_weights"]["freight"] == pytest.approx({"road": 0.6, "rail": 0.4}, 0.02)
    assert results.validation["counts"]["rmse_percent"] < 1
    fitted = results.projects["link"]
    assert fitted.summary["annual_benefit"] == pytest.approx(true.summary["annual_benefit"], 0.03)
    assert fitted.trade.shipments_before.sum() == pytest.approx(true.trade.shipments_before.sum(), 0.02)


def test_observed_flows_between_regions_are_the_shipments_of_trade(tmp_path):
    study = write_coupled(tmp_path)
    trade = fixedlink.run(study).projects["link"].trade
    trade.groupby(["origin", "destination"]).shipments_before.sum().rename("tonnes").to_csv(
        tmp_path / "od.csv"
    )
    fit = fixedlink.run(study, overrides={"observed.flows.freight": "od.csv"}).validation["flows"]["freight"]
    assert (fit["observations"], fit["modelled_over_observed"]) == (6, pytest.approx(1, 1e-4))


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("link_id,count\n9,5\n", {}, "row 2: link_id is '9'. No such link"),
        (
            "link_id,count,direction\n1,5,north\n",
            {},
            "row 2: direction is 'north'. Use one of forward, reverse",
        ),
        ("link_id,count\n1,5\n", {"fit_demand": True}, "private would have no traffic"),
        ("link_id,count\n1,5\n", {"fit_demand": ["privat"]}, "Did you mean 'private'"),
        ("link_id,count\n1,5\n", {"mode_shares": {"private": {"rail": 1}}}, "each of its modes: road"),
    ],
)
def test_faults_are_named(road, text, keys, words):
    with pytest.raises(fixedlink.InputError, match=words):
        with_counts(road, text, **keys)


def test_classes_that_counts_cannot_tell_apart_are_warned_of(road):
    twin = {"value_of_time": 5, "demand": {"matrix": "trips.csv"}, "modes": {"road": {"vehicles": ["car"]}}}
    (road.parent / "c.csv").write_text("link_id,count\n1,5000\n2,5000\n", encoding="utf-8")
    keys = {"users.twin": twin, "observed": {"counts": "c.csv", "fit_demand": True}}
    results = fixedlink.run(road, overrides=keys)
    assert any("cannot be told" in note.text for note in results.notes if note.kind == "warning")
    assert (
        results.tables["fitted"].confounded_with.tolist() == ["users.private.level", "users.twin.level"][::-1]
    )


def test_too_many_zones_and_too_little_memory_are_refused_before_any_work(road):
    def zones(count):
        frame = pd.DataFrame(
            {"zone": range(count), "lon": np.linspace(12, 12.4, count), "lat": 55.0, "people": 1}
        )
        frame.to_csv(road.parent / "many.csv", index=False)
        gravity = {"trips_per_head_per_year": 1, "decay": {"value": 1}}
        return {
            "zones": {"file": "many.csv", "id": "zone", "weight": "people"},
            "users.private.demand": gravity,
        }

    with pytest.raises(fixedlink.InputError, match="20,001 zones"):
        fixedlink.run(road, overrides=zones(20_001))
    with pytest.raises(
        fixedlink.InputError, match=r"needs about 1\d\.\d GiB of memory, and there are 8.0. Use fewer zones"
    ):
        fixedlink.run(road, overrides=zones(19_000) | {"solver.memory_gib": 8})


def test_a_level_that_the_counts_hardly_show_is_warned_of(road):
    (road.parent / "few.csv").write_text("origin,destination,trips\nC,B,1000\n", encoding="utf-8")
    few = {"value_of_time": 5, "demand": {"matrix": "few.csv"}, "modes": {"road": {"vehicles": ["car"]}}}
    (road.parent / "c.csv").write_text("link_id,count\n1,1200\n1,1600\n2,1300\n2,1700\n", encoding="utf-8")
    results = fixedlink.run(
        road, overrides={"users.few": few, "observed": {"counts": "c.csv", "fit_demand": True}}
    )
    assert results.validation["demand_errors"]["few"] > results.validation["demand_factors"]["few"]
    assert any("demand of few" in note.text for note in results.notes if note.kind == "warning")
