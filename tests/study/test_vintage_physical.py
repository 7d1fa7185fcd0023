import shutil
from pathlib import Path

import pandas as pd
import pytest

import fixedlink
from fixedlink import InputError
from fixedlink.report.charts import project_charts
from fixedlink.report.page import render_page
from fixedlink.report.sections import describe_plants

EXAMPLES = Path(__file__).parents[2] / "examples" / "westin"
A1, A2, B = "a1_lp_trade_entry", "a2_lp_given_prices", "b_spatial_price"
C1, C2 = "c1_armington_budget", "c2_armington_fixed_wage"
MILLS = "region,sector,vintage,capacity,labour\nA,steel,new,4,1\nA,steel,old,10,3\n"


@pytest.fixture
def study(tmp_path):
    """Copy a case, and write or change its tables, which are given by their keys."""

    def make(case, **tables):
        folder, keys = shutil.copytree(EXAMPLES / case, tmp_path / case, dirs_exist_ok=True), {}
        for key, own in tables.items():
            file = folder / f"{key.replace('vintages', 'plants')}.csv"
            text = own if isinstance(own, str) else own(pd.read_csv(file)).to_csv(index=False)
            file.write_text(text, "utf-8", newline="")
            if not key.startswith("transport"):
                keys[f"economy.{key}"] = str(file)
        return shutil.copy(EXAMPLES / f"{case}.toml", tmp_path), keys

    return make


def cut(made, **keys):
    path, overrides = made
    overrides = overrides | {key.replace("__", "."): value for key, value in keys.items()}
    return fixedlink.run(path, overrides=overrides).projects["cut"]


def one_region(folder, market, **tables):
    """The project doubles the better of two mills."""
    for name, text in {"regions": "region\nA\n", "vintages": MILLS, **tables}.items():
        (folder / f"{name}.csv").write_text(text)
    (folder / "s.toml").write_text(
        'regions = { file = "regions.csv", id = "region" }\n'
        'projects.cut.plant_capacity = [{ region = "A", sector = "steel", vintage = "new", set = 8 }]\n'
        f'[economy]\nmodel = "vintage"\nmarket = "{market}"\n'
        + "".join(f'{name} = "{name}.csv"\n' for name in ("vintages", *tables))
    )
    return folder / "s.toml", {}


@pytest.mark.parametrize(
    ("market", "demand", "model", "benefit"),
    [
        ("least_cost_by_origin", "region,quantity\nA,6\n", "B:V", 2 * (3 - 1)),
        ("given_prices", "region,price\nA,2.5\n", "A:VI", 4 * (2.5 - 1)),
        # The price falls from 3 to 2, and sales rise from 7 to 8.
        ("one_market", "region,price,slope\nA,10,1\n", "E:1", (80 - 32 - 8) - (70 - 24.5 - 13)),
        ("one_market", "region,quantity,slope\nA,10,1\n", "E:3", 7.5),
    ],
)
def test_models_without_transport_by_hand(tmp_path, market, demand, model, benefit):
    summary = cut(one_region(tmp_path, market, demand=demand)).summary
    assert (summary["vintage"]["model"], summary["annual_benefit"]) == (model, pytest.approx(benefit))


@pytest.mark.parametrize(
    ("market", "closure", "model"),
    [("national_household", "employment", "E:5"), ("households", "budget", "E:8")],
)
def test_one_household_consumes_what_its_labour_makes(tmp_path, market, closure, model):
    tables = {"labour": "region,supply\nA,10\n", "consumption": "sector,marginal_share\nsteel,1\n"}
    found = cut(one_region(tmp_path, market, **tables), economy__closure=closure)
    eaten = found.tables["consumption"].iloc[0]
    assert found.summary["vintage"]["model"] == model
    assert (eaten["quantity_before"], eaten["quantity_after"]) == pytest.approx((4 + 6 / 3, 8 + 2 / 3))
    assert found.summary["ev"] == pytest.approx(3 * (8 + 2 / 3 - 6))


@pytest.mark.parametrize("closure", ["income", "wage_floor", "public_demand"])
def test_closures_with_given_incomes(study, closure):
    made = study(C2, labour=lambda table: table.assign(income=[60, 61]))
    labour = cut(made, economy__closure=closure).tables["labour"]
    assert labour["income_after"].tolist() == pytest.approx([60, 61])


def test_transit_changes_nothing_where_no_detour_pays(study):
    costs = "origin,R1,R2,R3\nR1,0,.3,.3\nR2,.3,0,.3\nR3,.3,.3,0\n"
    made = study(B, transport_good1=costs, transport_good2=costs)
    direct, transit = cut(made), cut(made, economy__market="transit_prices")
    assert transit.summary["vintage"]["model"] == "E:4"
    assert transit.summary["annual_benefit"] == pytest.approx(direct.summary["annual_benefit"])


def test_limits_bind_and_have_duals(study):
    made = study(
        A1,
        link_limits="origin,destination,sector,limit\nR1,R2,good1,10\n",
        labour_limits="region,sector,limit\nR2,good2,20\n",
    )
    found = cut(made)
    link = found.trade.set_index(["origin", "destination", "sector"]).loc["R1", "R2", "good1"]
    assert link["quantity_after"] == pytest.approx(10) and link["scarcity_after"] > 0.01
    jobs = found.tables["turnover"].set_index(["region", "sector"])["jobs_after"]
    assert jobs["R2", "good2"] == pytest.approx(20)
    assert found.tables["labour_limits"]["premium_after"].max() > 0.01


def test_a_plant_may_have_origins_of_its_own(study):
    own = pd.DataFrame([["R1", "R2", "good1", 1, "good2", 1]])
    own.columns = ["origin", "destination", "sector", "share", "buyer", "vintage"]
    usual, found = cut(study(A2)), cut(study(A2, origins=lambda table: pd.concat([table, own])))
    flows = [
        each.trade.set_index(["origin", "destination", "sector"])["quantity_before"]
        for each in (usual, found)
    ]
    assert flows[1]["R1", "R2", "good1"] > flows[0]["R1", "R2", "good1"] + 1


def test_the_money_unit_of_wages_and_transport_scales_the_benefit(study):
    def doubled(table):
        return table.set_index("origin").mul(2).reset_index()

    usual = cut(study(C1), economy__elasticities__origins=2)
    made = study(C1, labour=lambda t: t.assign(wage=2), transport_good1=doubled, transport_good2=doubled)
    change = [{"users": "good1", "origin": "R1", "destination": "R2", "set": 0.2}]
    found = cut(made, economy__elasticities__origins=2, projects__cut__skims=change)
    assert found.summary["ev"] == pytest.approx(2 * usual.summary["ev"])


@pytest.mark.parametrize(("case", "npv"), [(A1, pytest.approx(2 * 7.11469 - 10, abs=1e-4)), (C2, None)])
def test_results_are_written_and_loaded(tmp_path, case, npv):
    keys = {"appraisal": {"discount_rate": 0.0, "operating_years": 2}, "projects.cut.cost": 10}
    keys |= {"projects.none": {}, "projects.both.together": ["cut", "none"]}
    results = fixedlink.run(EXAMPLES / f"{case}.toml", tmp_path, overrides=keys, robustness=True)
    loaded = fixedlink.load(tmp_path).projects["cut"]
    assert loaded.summary["npv"] == npv
    pd.testing.assert_frame_equal(loaded.tables["vintages"], results.projects["cut"].tables["vintages"])
    assert "does not say what each region gains" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("case", "tables", "keys", "fault"),
    [
        (A1, {"vintages": lambda t: t.assign(capacity=-1)}, {}, "plants.csv, row 2: capacity is '-1'"),
        (A1, {"vintages": lambda t: t.assign(vintage=1)}, {}, "row 3: vintage is '1'. An earlier row"),
        (A1, {"vintages": lambda t: t.assign(input_god1=1)}, {}, "names 'god1', which is not in plants.csv"),
        (A1, {"vintages": lambda t: t.assign(inputs=1)}, {}, "column 'inputs' has no meaning"),
        (A1, {"techniques": lambda t: t.assign(annuity=10)}, {}, "row 2: annuity is '10'. It is a share"),
        (A1, {"labour": lambda t: t[1:]}, {}, "labour.csv: has no row for region 'R1'"),
        (A2, {"origins": lambda t: t[1:]}, {}, "share comes to 0.2 for destination 'R1', sector 'good1'"),
        (C1, {}, {"economy.closure": "income"}, "needs the column income of economy.labour"),
        (A1, {}, {"economy.closure": "budget"}, "economy.closure has no meaning with market = 'least_cost'"),
        (A1, {}, {"economy.demnd": "x.csv"}, "economy: unknown key 'demnd'"),
        (A1, {}, {"dynamics.model": "myopic"}, "dynamics is not supported"),
        (A1, {}, {"economy.time": {"horizon": 2, "steps": "geometric"}}, "no effect without plan_years"),
    ],
)
def test_check_names_the_fault(study, case, tables, keys, fault):
    path, overrides = study(case, **tables)
    assert fault in "\n".join(fixedlink.check(path, overrides=overrides | keys).faults)


def test_demand_that_cannot_be_met_is_refused(tmp_path):
    with pytest.raises(InputError, match="Baseline: The model is infeasible"):
        cut(one_region(tmp_path, "least_cost_by_origin", demand="region,quantity\nA,15\n"))


def periods(made, **time):
    return cut(made, economy__time={"horizon": 3} | time).tables["vintage_paths"]


def by_period(table, column):
    return table[column].to_numpy().reshape(table["period"].max(), -1)


def test_without_entry_or_exit_every_period_is_the_static_one(study):
    static = cut(study(C1)).tables["vintages"]["output_after"].to_numpy()
    for time in ({}, {"plan_years": 4}):
        for output in by_period(periods(study(C1), horizon=2, **time), "output_after"):
            assert output == pytest.approx(static, abs=1e-8)


def test_a_plan_of_one_year_is_recursive(study):
    time = {"exit": "wage_share", "exit_rate": 0.2, "price_weight": 0.5}
    recursive = periods(study(A1), **time)
    assert recursive["entered_after"].sum() > 1 and recursive["left_after"].sum() > 1
    for steps in ("linear", "geometric"):
        pd.testing.assert_frame_equal(periods(study(A1), plan_years=1, steps=steps, **time), recursive)


@pytest.mark.parametrize(
    "time", [{"exit": "unprofitable"}, {"exit": "fixed_rate", "exit_rate": 0.1, "plan_years": 5}]
)
def test_capacity_accounts_add_up(study, time):
    table = periods(study(A1), **time)
    capacity, entered, left = (by_period(table, f"{key}_after") for key in ("capacity", "entered", "left"))
    assert entered.sum() > 1 and left.sum() > 1
    assert capacity[1:] == pytest.approx((capacity + entered - left)[:-1])
    assert (by_period(table, "output_after") <= capacity + entered + 1e-9).all()


def test_only_plants_that_cannot_cover_their_costs_are_unprofitable(study):
    static = cut(study(B)).tables["vintages"]
    left = by_period(periods(study(B), horizon=1, exit="unprofitable"), "left_after")[0]
    assert left == pytest.approx(
        static["capacity_after"].where(static["status_after"] == "idle", 0).to_numpy()
    )


def test_a_year_takes_a_linear_or_geometric_step_towards_its_plan(study):
    def first(**time):
        table = cut(study(A1), economy__time={"horizon": 1} | time).tables["market_paths"]
        return table["capacity_after"].to_numpy(), (
            table["capacity_after"] + table["entered_after"]
        ).to_numpy()

    now, plan = first()
    assert first(plan_years=5)[1] == pytest.approx(now + (plan - now) / 5)
    assert first(plan_years=5, steps="geometric")[1] == pytest.approx(now * (plan / now) ** (1 / 5))


@pytest.mark.parametrize("elasticity", [0, 2])
def test_savings_buy_capacity_by_shares_and_returns(tmp_path, elasticity):
    techniques = "region,sector,vintage,labour,capital_cost,annuity,share\n"
    techniques += "A,steel,x,2,4,0.1,0.5\nA,steel,y,1,2,0.1,0.5\n"
    made = one_region(tmp_path, "one_market", demand="region,price,slope\nA,10,1\n", techniques=techniques)
    entered = by_period(periods(made, saving_rate=0.2, return_elasticity=elasticity), "entered_before")[0]
    saved, ratio = 0.2 * 7 * 3, ((2 / 2) / (1 / 4)) ** elasticity  # 7 are sold at 3
    assert entered == pytest.approx([0, 0, saved / (1 + ratio) / 4, saved * ratio / (1 + ratio) / 2])


def test_investors_see_the_best_offer_where_a_good_is_not_yet_made(study):
    made = study(
        A1,
        vintages=lambda table: table[:-2].assign(capacity=100),
        techniques=lambda table: table.assign(share=1 / 6),
    )
    prices = cut(made, economy__time={"horizon": 1, "saving_rate": 0.1}).tables["market_paths"]
    prices = prices.set_index(["region", "sector"])["price_before"]
    assert prices["R3", "good2"] == pytest.approx(prices["R2", "good2"] + 0.28 - 0.03)


def test_the_report_charts_the_periods_and_adds_no_unlike_goods():
    results = fixedlink.run(EXAMPLES / f"{A1}.toml", overrides={"economy.time": {"horizon": 2}})
    found = results.projects["cut"]
    chart = project_charts(found, "money")["market_path"]
    rows = found.tables["market_paths"].query("region == 'R2' and sector == 'good1'")
    assert chart.title == "Over time: good1 in R2" and chart.title in render_page(results, {})
    assert chart.series[-1].y == pytest.approx(rows["output_after"].to_numpy())
    assert [bool(cell) for cell in describe_plants(found)["turnover"].rows[-1].cells] == [
        1,
        1,
        0,
        0,
        0,
        1,
        1,
        1,
    ]


def test_a_money_unit_far_from_the_tables_wages_is_reported(study):
    path, keys = study(C1, labour=lambda table: table.assign(wage=[1, 5]))
    assert "times that of economy.labour" in render_page(fixedlink.run(path, overrides=keys), {})
