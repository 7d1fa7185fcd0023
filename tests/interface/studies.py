"""The smallest study on a network for each kind of economy."""

from tests.gis.files import write_boxes, write_lines, write_points

NETWORK = """
title = "Two towns"
currency = "EUR"
zones = { file = "zones.geojson", id = "zone" }
vehicles.truck = { layers = ["road"], load = 10, pce = 2, cost_per_km = 1 }
projects.link = { build = ["link"], cost = 1e6, construction_years = [2030, 2031] }
appraisal = { discount_rate = 0.04, operating_years = 3 }

[network]
hours_per_year = 1000
layers.road = { file = "roads.geojson", id = "id", type = "class", planned = "project" }
link_types.old = { speed_kph = 50, capacity = 40 }
link_types.new = { speed_kph = 100, capacity = 10, toll = 2 }

[users.freight]
value_of_time = 3
modes.road = { vehicles = ["truck"] }
"""
REGIONS = '\n[regions]\nfile = "regions.geojson"\nid = "region"\n'
STATIC = """
[economy]
io_table = "io_table.csv"
activity = "activity.csv"
unit = 1e6
factors = { labour = "labour", capital = "capital" }
transport_sector = "transport"
decay = { value = 1.0 }
sectors.goods = { users = "freight", per_unit = 8000 }
"""
PLANTS = """
[economy]
model = "vintage"
market = "households"
closure = "budget"
vintages = "plants.csv"
labour = "labour.csv"
consumption = "consumption.csv"
origins = "origins.csv"
elasticities.origins = 2
sectors.goods = { users = "freight", per_unit = 1 }
carriers.freight.road = { labour = 1 }
"""
TABLES = {
    "trips": "origin,destination,trips\nwest,east,200000\neast,west,100000\n",
    "io_table": "sector,goods,transport,households,investment\n"
    "goods,30,5,85,30\ntransport,15,2,12,1\nlabour,65,15,0,0\ncapital,40,8,0,0\n",
    "activity": "region,goods,transport\nwest,3,1\neast,2,1\n",
    "plants": "region,sector,vintage,capacity,labour\n"
    "west,goods,new,2e5,100\nwest,goods,old,9e5,150\neast,goods,new,1e5,110\neast,goods,old,9e5,160\n",
    "labour": "region,supply\nwest,6e7\neast,5e7\n",
    "consumption": "region,origin,sector,marginal_share\n"
    "west,west,goods,0.7\nwest,east,goods,0.3\neast,west,goods,0.3\neast,east,goods,0.7\n",
    "origins": "origin,destination,sector,share\n"
    "west,west,goods,0.7\neast,west,goods,0.3\nwest,east,goods,0.3\neast,east,goods,0.7\n",
}


def dynamics(model):
    return f"""{REGIONS}{STATIC}
[dynamics]
model = "{model}"
investment = "investment"
horizon = 6
modelled_years = []
"""


ECONOMIES = {
    "none": 'demand = { matrix = "trips.csv", elasticity = -0.3 }\n',
    "static": REGIONS + STATIC,
    "calibrated vintages": f'{REGIONS}{STATIC}model = "vintage"\nvintages = 2\n',
    "plants": REGIONS + PLANTS,
    **{model: dynamics(model) for model in ("myopic", "foresight", "growth")},
}


def write_study(folder, economy):
    """Two towns on a congested road, and a planned toll road that takes part of its traffic."""
    roads = [[(0, 0), (15, 8), (30, 0)], [(0, 0), (15, -6), (30, 0)]]
    columns = {"id": [1, 2], "class": ["old", "new"], "project": ["", "link"]}
    write_lines(folder / "roads.geojson", roads, **columns)
    write_points(folder / "zones.geojson", [(-1, 0), (31, 0)], zone=["west", "east"])
    boxes, columns = (
        [(-5, -9, 15, 9), (15, -9, 35, 9)],
        {"part": ["coast", "inland"], "population": [900, 600]},
    )
    write_boxes(folder / "regions.geojson", boxes, region=["west", "east"], **columns)
    for name, text in TABLES.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    (folder / "study.toml").write_text(NETWORK + ECONOMIES[economy], encoding="utf-8")
    return folder / "study.toml"
