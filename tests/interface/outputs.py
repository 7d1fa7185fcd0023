"""The output columns and summary keys, found by running tiny studies that between them use each option."""

import json
import re
from pathlib import Path
from unittest.mock import patch

import fixedlink
from fixedlink import cli
from fixedlink.report.charts import project_charts
from fixedlink.report.gains import gain_charts
from fixedlink.results.folder import FIT_PLOT, FITTED_VALUES, MAPS, RESIDUAL_MAP
from tests.gis.files import write_lines, write_points
from tests.interface.studies import write_study

WESTIN = Path(__file__).parents[2] / "examples" / "westin"
FILES = {
    "counts.csv": "link_id,count\n1,80\n",
    "sites.csv": "link_id,from_node,to_node,lon,lat,bearing,layer,direction,count,screenline,held_out\n"
    "1,,,,,,road,,80,river,1\n,,,12.2347,55.0716,,,,90,,\n2,,,,,,,,30,,\n",
    "journeys.csv": "name,minutes,from_zone,to_zone\nacross,45,west,east\n",
    "after.csv": "link_id,count\n1,50\n2,40\n",
    "flows.csv": "origin,destination,tonnes\nwest,east,2e5\neast,west,1e5\n",
    "tonnes.csv": "sector,tonnes\ngoods,1200000\n",
    "trade.csv": "origin,destination,sector,value\n"
    "west,west,goods,70\nwest,east,goods,15\neast,west,goods,20\neast,east,goods,45\n",
    "mills.csv": "region,sector,vintage,capacity,labour\nwest,goods,new,5e7,0.3\nwest,goods,old,6e7,0.6\n",
    "open.csv": "sector,goods,transport,households,exports,imports\n"
    "goods,30,5,115,20,-20\ntransport,15,2,11,2,0\nlabour,65,15,0,0,0\ncapital,40,8,0,0,0\n",
    "limits.csv": "region,sector,limit\nR1,good1,1000\n",
    "links.csv": "origin,destination,sector,limit\nR1,R2,good1,1000\n",
    "incomes.csv": "region,supply,income\nR1,55,60\nR2,50,61\n",
    "supply.csv": "region,supply\nR1,900\nR2,900\n",
    "net.tntp": "<NUMBER OF ZONES> 2\n<NUMBER OF NODES> 2\n<FIRST THRU NODE> 1\n<NUMBER OF LINKS> 1\n"
    "<END OF METADATA>\n1 2 100 1 1 0.15 4 0 0 1 ;\n",
    "workers.csv": "region,residents,jobs\nwest,1500,1700\neast,1200,1000\n",
    "od.csv": "origin,destination,trips\n1,2,50\n",
}
CONVENTIONAL = {
    "observed": {"counts": "counts.csv", "flows": {"freight": "flows.csv"}, "fit_demand": True},
    "externalities": {
        "co2_grams_per_km": 900,
        "co2_price_per_tonne": 100,
        "accidents_per_million_km": 0.2,
        "cost_per_accident": 1e5,
    },
    "appraisal.base_year": 2030,
    "appraisal.demand_growth": 0.01,
    "appraisal.modelled_years": [2034],
    "projects.wider": {"change": [{"layer": "road", "where": {"id": 1}, "set": {"capacity": 60}}]},
    "projects.both": {"together": ["link", "wider"]},
    "appraisal.discount_year": 2030,
    "projects.wider.construction_years": [2030, 2031],
}
TRADE = {
    "regions.group": "part",
    "regions.name": "region",
    "economy.country": "part",
    "economy.barrier": {"factor": 1.1},
    "economy.io_table": "open.csv",
    "economy.exports": "exports",
    "economy.imports": "imports",
    "economy.gateways": {"file": "ports.geojson"},
    "economy.decay": {"value": {"transport": 1.0}},
    "economy.observed_trade": "trade.csv",
    "economy.trade_cost": "iceberg",
    "economy.export_interregional_table": True,
}
FREIGHT = {
    "economy.tonnes.freight": "tonnes.csv",
    "economy.decay.mean_haul_km.goods": 20,
}
SEEDED = {"economy.estimation": "seeded", "economy.observed_trade": "trade.csv"}
AGENTS = {
    "economy.monopolistic": {"goods": 12},
    "economy.migration": {"labour": 1},
    "economy.unemployment": {"labour": {"west": 0.06}},
    "economy.household_types": {"poor": {"share": 0.4}, "rich": {"share": 0.6}},
    "projects.link.funding": {"amount": 1e4, "on": "income"},
    "projects.link.productivity": [{"multiply": 1.01}],
}
TWO_MODES = {
    "vehicles.van": {"layers": ["road"]},
    "users.freight.modes.van": {"vehicles": ["van"]},
    "observed.mode_shares": {"freight": {"road": 99, "van": 1}},
}
VALIDATED = {
    "observed": {"counts": "sites.csv", "journey_times": "journeys.csv"},
    "observed.trip_lengths.freight": {"mean_km": 35},
    "base_year.build": ["link"],
    "calibration.trip_ends.users": ["freight"],
    "projects.link.outcomes": {"counts": "after.csv"},
}
BUSINESS_CASE = {
    "regions": {"file": "regions.geojson", "id": "region", "group": "part"},
    "appraisal.regions": ["west"],
    "network.hours_per_year": None,
    "network.periods": {name: {"hours_per_year": 500, "share": 0.5} for name in ("am", "pm")},
    "network.layers.road.name": "class",
    "fuel.truck": {"litres_per_100km": 30, "tax": 0.5},
    "externalities.severities.fatal": {"per_million_km": 0.01, "cost": 2e6},
    "projects.link.finance": {"discount_rate": 0.06, "debt": {"amount": 1e5, "rate": 0.05, "years": 2}},
    "projects.better": {
        "change": [{"layer": "road", "where": {"id": 1}, "set": {"type": "new"}}],
        "cost": 2e6,
    },
    "projects.repairs": {
        "change": [{"layer": "road", "where": {"id": 1}, "set": {"speed_kph": 20}}],
        "days": 9,
    },
    "appraisal.discount_year": 2030,
    "scenarios.low": {"projects.link.cost": 2e6},
}
LABOUR = {
    "users.commuters": {"value_of_time": 10, "modes": {"road": {"vehicles": ["truck"]}}},
    "economy.commuting": {"users": "commuters", "workers": "workers.csv", "elasticity": 5, "road_share": 0.2},
    "economy.agglomeration": {"elasticity": 0.04, "decay": 1.5},
    "economy.housing": {"share": 0.2, "elasticity": 1},
}
CASES = [
    ("static", LABOUR),
    ("none", BUSINESS_CASE),
    ("none", CONVENTIONAL),
    ("none", VALIDATED),
    ("static", TRADE),
    ("static", FREIGHT),
    ("static", SEEDED),
    ("static", AGENTS),
    ("calibrated vintages", {"economy.vintages": "mills.csv"}),
    ("plants", {"economy.time": {"horizon": 2}}),
    ("myopic", {}),
    ("foresight", {"dynamics.capital_market": "common"}),
    ("growth", {}),
]
SWEEP = {
    "vary": {"choice.route_spread": [15]},
    "uncertain": {
        "projects.link.cost": {"uniform": [1e6, 2e6]},
    },
    "draws": 8,
    "budget": 5e6,
}
# The keys of summary.json whose own keys are the user's names.
_BY_NAME = (
    r"(projects|verdicts|user_benefit|rule_of_half|_revenue_change|vehicle_km|sectors|flows|demand_factors"
    r"|mean_km_before|mean_km_after|demand_errors|mode_weights|mode_weights\.NAME|screenlines"
    r"|litres|accidents_by_severity|own_links\.\w+|descriptions|scenarios|counts_by\.(type|volume|vehicle|period))$"
)


def _keys(value, path):
    if not isinstance(value, dict) or path.endswith(
        ("central_values", "overrides", "digests", "vary", "uncertain")
    ):
        yield path
        return
    for key, inner in value.items():
        yield from _keys(inner, f"{path}.{'NAME' if re.search(_BY_NAME, path) else key}")


def _summary(summary, file="summary.json", under=""):
    return [f"{file}: {key.lstrip('.')}" for key in _keys(summary, under)]


def _columns(tables, folder=""):
    return [
        f"{folder}{name}.csv: {column}"
        for name, table in tables.items()
        for column in table
        if column != "geometry"
    ]


def _of_run(results):
    # The further columns of an interregional table are the user's regions and sectors.
    tables = results.tables.items()
    lines = _columns(
        {name: own.iloc[:, :2] if name == "interregional_table" else own for name, own in tables}
    )
    lines += _summary({"calibration": results.calibration, "validation": results.validation})
    for project in results.projects.values():
        lines += _columns(project.all_tables(), "NAME/") + _summary(project.summary, under="projects.NAME")
        lines += [
            f"plot_chart: {kind}"
            for kind, own in (project_charts(project, "") | gain_charts(project, "")).items()
            if own
        ]
    return lines


def _written(folder, prefix=""):
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    files = [f"{prefix}{name.replace('link/', 'NAME/')}" for name in summary["files"]]
    return _summary(summary, f"{prefix}summary.json") + files


def _of_assign(folder):
    options = {"--output": "out.csv", "--skims": "skims.csv", "--select-output": "selected.csv"}
    words = ["assign", folder / "net.tntp", folder / "od.csv", "--select-link", "1,2", "--system-optimum"]
    words += [word for option, name in options.items() for word in (option, folder / name)]
    given = cli._parser().parse_args(list(map(str, words)))
    vars(given).pop("action")(given)
    for option, name in options.items():
        heading = (folder / name).read_text(encoding="utf-8-sig").splitlines()[0]
        yield from (f"assign {option}: {column}" for column in heading.split(","))


def output_lines(folder):
    """Where a column holds a vehicle's or a factor's name, it is that of these studies."""
    for name, text in FILES.items():
        (folder / name).write_text(text, encoding="utf-8")
    write_points(folder / "ports.geojson", [(32, 1)], gateway=["port"])
    lines = [*_of_assign(folder), FIT_PLOT, f"{RESIDUAL_MAP}.png", FITTED_VALUES]
    lines += [*(f"plot_map: {kind}" for kind in (*MAPS, "zones", RESIDUAL_MAP))]
    for economy, keys in CASES:
        lines += _of_run(fixedlink.run(write_study(folder, economy), overrides=keys))
    for name, keys in {
        "a1_lp_trade_entry": {"economy.labour_limits": folder / "limits.csv"},
        "a2_lp_given_prices": {
            "economy.labour": folder / "supply.csv",
            "projects.cut.plant_capacity": [{"region": "R1", "sector": "good1", "vintage": 1, "set": 31}],
        },
        "b_spatial_price": {"economy.link_limits": folder / "links.csv"},
        "c1_armington_budget": {},
        "c2_armington_fixed_wage": {
            "economy.closure": "public_demand",
            "economy.labour": folder / "incomes.csv",
        },
    }.items():
        lines += _of_run(fixedlink.run(WESTIN / f"{name}.toml", overrides=keys))
    lines += _of_run(fixedlink.run(write_study(folder, "none"), overrides=TWO_MODES, robustness=True))

    study = write_study(folder, "static")
    fixedlink.run(
        study,
        folder / "run",
        overrides={"export": {"trips": True, "skims": True}, "scenarios.low": {"projects.link.cost": 2e6}},
    )
    found = fixedlink.check(study, folder / "check")
    with patch("fixedlink.tools.sweep.statistics._DRAWS_FOR_A_TERM", 2):  # variance.csv from few runs
        swept = fixedlink.sweep(study, folder / "sweep", overrides={"sweep": SWEEP}, workers=1)
    write_lines(folder / "ideas.geojson", [[(0, 0), (30, 0)]], **{"class": ["new"]})
    asked = {"lane_km_cost": 1e6, "candidates": folder / "ideas.geojson", "closures": 1, "workers": 0}
    screened = fixedlink.screen(study, folder / "screen", overrides={"baseline.build": ["link"]}, **asked)
    lines += _written(folder / "screen", "screen/") + _columns(screened.tables, "screen/")
    lines += _written(folder / "run") + _written(folder / "check", "check/")
    lines += _written(folder / "sweep", "sweep/") + _columns(swept.tables, "sweep/")
    return list(dict.fromkeys([*lines, *(f"check/spots.gpkg: {column}" for column in found.spots)]))
