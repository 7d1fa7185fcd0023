"""Under an iceberg a transfer does not melt, nor does a local sector, and no table's order matters."""

import shutil

import pytest

import fixedlink
from fixedlink.errors import InputError
from fixedlink.tools.check import check
from tests.faults.cases import ANSWERS, only_summary, run_case
from tests.study.generated import outcome, write_coupled
from tests.study.test_gateways import PORTS, write_ports

FREIGHT = {"economy.trade_cost": "freight"}
STEEP = {"economy.decay": {"form": "exponential", "value": 0.02}}
PRIVATE = {
    "value_of_time": 10,
    "modes": {"road": {"vehicles": ["car"]}},
    "demand": {"trips_per_head_per_year": 5, "decay": {"value": 2}},
}


def ev(name, overrides=None):
    return only_summary(run_case(name, overrides))["ev"]


@pytest.mark.parametrize(
    "sectors", [{}, {"economy.sectors.services": {"users": "freight", "per_unit": 3000}}]
)
def test_abolishing_a_toll_is_a_gain_of_second_order(sectors):
    project = run_case("iceberg_toll", sectors).projects["no_toll"]
    summary, links = project.summary, project.links
    tolls = -summary["toll_revenue_change"]["freight"]
    assert 0 < summary["ev"] < 0.002 * tolls
    assert summary["direct_benefit"] == pytest.approx(ev("iceberg_toll", sectors | FREIGHT), abs=1e-4 * tolls)
    assert tolls == pytest.approx(0.1 * 365 * (links.vehicles_per_day_before * links.length_km).sum())


@pytest.mark.parametrize("keys", [{}, {"economy.margin.rate": 2 / 3}])
def test_a_local_sector_does_not_melt(keys):
    results = run_case("iceberg_local_sector", keys)
    no_margin = {"economy.margin.rate": {"goods": 2 / 3, "transport": 2 / 3, "services": 0}}
    assert only_summary(results)["ev"] == pytest.approx(ev("iceberg_local_sector", no_margin))
    assert results.tables["decay"].set_index("sector").margin_rate["services"] == 0


@pytest.mark.parametrize("keys", [{}, FREIGHT])
def test_the_order_of_classes_does_not_matter(keys):
    other_order = ev("iceberg_class_order/business_first", keys)
    assert ev("iceberg_class_order", keys) == pytest.approx(other_order, rel=1e-7)


@pytest.mark.parametrize("study", ["iceberg_class_order", "iceberg_class_order/business_first"])
@pytest.mark.parametrize(("users", "carried"), [("freight", "goods"), ("business", "services")])
def test_sectors_without_traffic_follow_the_class_that_the_study_names(study, users, carried):
    """All trade has one pattern, so `public` saves the same share of its value as that class's sector."""
    project = run_case(study, {"economy.default_users": users}).projects["faster"]
    saved = (
        project.tables["sector_benefits"].set_index("sector")[["user_benefit", "trade_margins"]].sum(axis=1)
    )
    share = saved / project.trade.groupby("sector").value_before.sum()
    assert share["services"] > 1.5 * share["goods"] > 0
    # The carried sector's margin is also on its freight, which adds a few percent to its value.
    assert share["public"] == pytest.approx(share[carried], rel=0.05)


def test_the_unit_of_a_class_does_not_matter_to_the_mean():
    """Freight by the kilogram, in place of the tonne."""
    by_kg = {
        "vehicles.truck.load": 10_000,
        "users.freight.value_of_time": 0.001,
        "economy.sectors.goods.per_unit": 1e7,
    }
    assert ev("iceberg_class_order", by_kg) == pytest.approx(ev("iceberg_class_order"), rel=1e-6)


def test_a_class_with_its_own_demand_may_shape_trade_but_not_a_margin():
    keys = {"users.private": PRIVATE, "economy.default_users": "private"}
    with pytest.raises(InputError, match="default_users is 'private', which has its own demand"):
        run_case("iceberg_class_order", keys)
    # At the same value of time, a private trip costs what a business trip does.
    keys |= FREIGHT | {"users.private": PRIVATE | {"value_of_time": 40}}
    named, business, freight = (
        run_case("iceberg_class_order", keys | STEEP | {"economy.default_users": name})
        .projects["faster"]
        .trade.query("sector == 'public'")
        .value_before.tolist()
        for name in ("private", "business", "freight")
    )
    assert named == pytest.approx(business, rel=1e-7) and named != pytest.approx(freight, rel=0.1)


def test_an_unknown_class_is_refused():
    with pytest.raises(InputError, match=r"default_users: there is no user class 'frieght'.*freight"):
        fixedlink.run(ANSWERS / "iceberg_toll/study.toml", overrides={"economy.default_users": "frieght"})


def test_margins_within_regions_can_be_held():
    """The faster road lies within a region, and trade between the regions uses it too."""
    held = ev("iceberg_local_sector", {"economy.margin.within_regions": False})
    assert 0 < held < ev("iceberg_local_sector")


def test_the_tonnes_of_each_flow_are_known_when_tolls_change_on_the_way_to_gateways(tmp_path):
    write_ports(tmp_path)
    trade = outcome(write_coupled(tmp_path), PORTS | {"economy.trade_cost": "iceberg"}).trade
    assert trade[trade.users == "freight"].shipments_after.gt(0).all()


@pytest.mark.parametrize("command", [fixedlink.run, check])
def test_a_class_that_cannot_reach_every_region_is_left_out_of_the_mean_unless_named(tmp_path, command):
    folder = shutil.copytree(ANSWERS / "iceberg_toll", tmp_path / "study")
    (folder / "paths.csv").write_text("id,a,b,km\n1,1,2,5\n")
    (folder / "walks.csv").write_text("origin,destination,trips\nZ1,Z2,1000\n")
    path = {"file": "paths.csv", "id": "id", "from_node": "a", "to_node": "b"}
    walk = {"modes": {"foot": {"vehicles": ["foot"]}}, "demand": {"matrix": "walks.csv"}}
    keys = FREIGHT | {
        "network.layers.path": path | {"columns": {"length": "km"}, "units": {"length": "km"}},
        "network.link_types.path": {"speed_kph": 5},
        "vehicles.foot": {"layers": ["path"]},
        "users": {"walkers": PRIVATE | walk, "private": PRIVATE},
        "economy.sectors": {},
    }

    def faults(more):
        try:
            return " ".join(getattr(command(folder / "study.toml", overrides=keys | more), "faults", ()))
        except InputError as error:
            return str(error)

    assert faults({}) == ""
    assert "users.walkers, whose costs shape trade" in faults({"economy.default_users": "walkers"})
