"""Gateways through whole runs."""

import numpy as np
import pandas as pd
import pytest

import fixedlink
from fixedlink.appraisal.account import books
from fixedlink.coupling.routing import loading
from fixedlink.errors import Log
from fixedlink.models.input_output.tables import gateway_tables
from fixedlink.study.prepare import prepare
from tests.gis.files import write_points
from tests.study.generated import outcome, write_coupled
from tests.study.states import base_year_of

PORTS = {"economy.gateways": {"file": "ports.shp", "id": "port", "weight": "tonnes"}}
POINTS = [(-6, -5), (126, 55)]


def write_ports(folder, points=POINTS, port=("south", "north"), tonnes=(2, 1)):
    write_points(folder / "ports.shp", points, port=list(port), tonnes=list(tonnes))


@pytest.fixture
def study(tmp_path):
    write_ports(tmp_path)
    return write_coupled(tmp_path)


def base_year(study, overrides):
    log = Log()
    prepared = prepare(fixedlink.read(study, overrides), log)
    return prepared, base_year_of(prepared, log)


def test_the_identities_hold_and_foreign_trade_loads_the_roads(study):
    plain, found = outcome(study), outcome(study, PORTS)
    errors = {name: check["error"] for name, check in found.summary["checks"].items()}
    assert {"benchmark", "walras", "flow_conservation", "carriers_bill"} <= set(errors)
    assert max(errors.values()) < 1e-7
    assert found.links.flow_before.sum() > plain.links.flow_before.sum()
    assert found.summary["user_benefit"]["freight"] > plain.summary["user_benefit"]["freight"]
    assert found.regions.region.tolist() == plain.regions.region.tolist()
    iterated = outcome(study, PORTS | {"solver.method": "iterate"})
    assert iterated.summary["ev"] == pytest.approx(found.summary["ev"], 1e-5)


def test_the_names_and_order_of_gateways_do_not_matter(study):
    usual = outcome(study, PORTS).summary["ev"]
    write_ports(study.parent, POINTS[::-1], ("x", "y"), (10, 20))
    assert outcome(study, PORTS).summary["ev"] == pytest.approx(usual, 1e-5)


def test_each_gateways_connector_carries_its_tonnes_and_none_pass_between_gateways(study):
    prepared, state = base_year(study, PORTS)
    data, solved = prepared.model.data, loading(state)
    pairs, trips = solved.network.traffic[0].routes.pairs, solved.trips[0]
    assert not ((pairs.origin >= 5) & (pairs.destination >= 5)).any()
    table = gateway_tables(data, books(state), books(state))["gateways"]
    totals = table.groupby("gateway", sort=False)[["exports_before", "imports_before"]].sum()
    assert totals.exports_before.sum() == pytest.approx(data.traffic.per_money @ data.accounts.exports)
    assert totals.exports_before.tolist() == pytest.approx(np.bincount(pairs.destination, trips)[5:])
    links = prepared.supply.links
    leaving = np.bincount(links.from_node, solved.flow_pce_h[0])[5:7]
    assert leaving * 1500 * 8 / 2 == pytest.approx(totals.imports_before.to_numpy())


@pytest.mark.parametrize(
    ("ports", "message"),
    [
        ({"port": ("x", "x")}, "row 2: port is 'x'. An earlier row"),
        ({"port": ("x", "west")}, "row 2: port is 'west'. A region has the same id"),
        ({"port": ("A", "x")}, "row 1: port is 'A'. A zone has the same id"),
        ({"tonnes": (1, 0)}, "row 2: tonnes is '0'. Give it a weight above 0"),
        ({"points": [(0, 0), (400, 50)]}, r"row 2: the gateway is 2\d\d.\d km from the connected network"),
    ],
)
def test_a_bad_file_is_refused_by_row(study, ports, message):
    write_ports(study.parent, **ports)
    with pytest.raises(fixedlink.InputError, match=message):
        outcome(study, PORTS)


def test_a_long_connector_gets_a_warning(study):
    write_ports(study.parent, [(0, 0), (60, 68)])
    log = Log()
    prepare(fixedlink.read(study, PORTS), log)
    assert any(note.kind == "warning" and "north (1" in note.text for note in log.notes)


def test_gateways_with_nothing_to_carry_are_refused(study):
    with pytest.raises(fixedlink.InputError, match="no sector that sends traffic has exports or imports"):
        outcome(write_coupled(study.parent, foreign=False), PORTS)


def test_without_a_network_gateways_are_places_in_the_skims(study):
    folder, places = study.parent, {"west": 0, "middle": 60, "east": 120, "south": -10, "north": 140}
    rows = [(r, s, abs(x - y) + 10) for r, x in places.items() for s, y in places.items()]
    km = pd.DataFrame(rows, columns=["origin", "destination", "km"])
    costs = km.assign(cost=0.3 * km.km, carrier=0.2 * km.km, toll=0.02 * km.km).drop(columns="km")
    costs.to_csv(folder / "costs.csv", index=False)
    (folder / "ports.csv").write_text("gateway\nsouth\nnorth\n", encoding="utf-8")
    text = study.read_text(encoding="utf-8")
    head = """
        regions = { file = "regions.shp", id = "region" }
        skims.users.freight.file = "costs.csv"
        projects.p.skims = [{ origin = "north", destination = "middle", add = -2, both_ways = true }]
    """
    economy = text[text.index("[economy]") : text.index("[network]")]
    study.write_text(f'{head}\n{economy}gateways.file = "ports.csv"', encoding="utf-8")
    found = outcome(study)
    assert max(check["error"] for check in found.summary["checks"].values()) < 1e-7
    assert found.regions.region[found.regions.ev_percent.idxmax()] == "middle"
    assert 0.5 < found.summary["ev"] / found.summary["direct_benefit"] < 1.2


@pytest.mark.parametrize(
    "options",
    [
        {
            "economy.monopolistic": ["parts"],
            "economy.mobile_factors": "capital",
            "economy.migration": {"labour": 0.5},
            "projects.link.funding": {"amount": 1e5},
        },
        {"economy.local_sectors": ["services"], "economy.export_interregional_table": True},
        {"economy.trade_cost": "iceberg"},
        {
            "economy.trade_cost": "iceberg",
            "economy.monopolistic": {"parts": 8},
            "economy.local_sectors": ["bulk"],
        },
    ],
)
def test_gateways_combine_with_other_options(study, options):
    found = outcome(study, PORTS | options)
    assert max(check["error"] for check in found.summary["checks"].values()) < 1e-7
    assert found.summary["annual_benefit"] > 0


def test_a_local_sector_needs_a_decay_only_to_choose_among_gateways(study):
    local = {"economy.local_sectors": ["bulk"]}
    without = local | {"economy.decay.value": dict.fromkeys(["parts", "services", "transport"], 1.2)}
    fixedlink.run(study, study.parent / "out", overrides=without)
    with pytest.raises(fixedlink.InputError, match=r"gateways\.decay is missing, and bulk is local"):
        outcome(study, PORTS | without)
    found = outcome(study, PORTS | without | {"economy.gateways.decay": 1.2})
    assert found.summary["ev"] == pytest.approx(outcome(study, PORTS | local).summary["ev"], 1e-6)


def test_an_interregional_table_alone_serves_gateways_and_the_agents_options(study):
    owners = "region,factor,owner,share\nwest,capital,west,0.6\nwest,capital,east,0.4\n"
    study.with_name("owners.csv").write_text(owners, encoding="utf-8")
    options = PORTS | {
        "economy.ownership": "owners.csv",
        "economy.household_types": {"poor": {"share": 0.3}, "rich": {"share": 0.7}},
        "economy.monopolistic": {"parts": 8},
        "economy.migration": {"labour": 1},
        "economy.local_sectors": ["services"],
    }
    first = fixedlink.run(study, overrides=options | {"economy.export_interregional_table": True})
    first.tables["interregional_table"].to_csv(study.with_name("irio.csv"), index=False)
    unused = ("io_table", "activity", "factors", "taxes", "exports", "imports", "fixed_demand", "decay")
    lines = [line for line in study.read_text(encoding="utf-8").split("\n") if not line.startswith(unused)]
    study.write_text("\n".join(lines), encoding="utf-8")
    second = outcome(study, options | {"economy.interregional_table": "irio.csv"})
    assert second.regions.ev.tolist() == pytest.approx(first.projects["link"].regions.ev.tolist(), 1e-5)


def test_a_study_that_is_read_needs_no_file(study):
    usual, inputs = outcome(study, PORTS), fixedlink.read(study, PORTS)
    for file in study.parent.iterdir():
        file.unlink()
    assert outcome(inputs).summary["ev"] == usual.summary["ev"]
