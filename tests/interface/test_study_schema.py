import json
import tomllib

import pytest
from jsonschema import Draft202012Validator

from fixedlink import InputError
from fixedlink.study.file import as_written
from tests.interface.generated import ROOT
from tests.interface.studies import ECONOMIES, NETWORK

SCHEMA = json.loads((ROOT / "docs" / "study.schema.json").read_text(encoding="utf-8"))
STATIC, PLANTS = NETWORK + ECONOMIES["growth"], NETWORK + ECONOMIES["plants"]


def verdicts(text):
    """Whether the schema accepts a study, and whether fixedlink does."""
    keys = tomllib.loads(text)
    by_schema = Draft202012Validator(SCHEMA).is_valid(keys)
    try:
        as_written(keys, ROOT / "study.toml")
    except InputError:
        return by_schema, False
    return by_schema, True


def test_it_is_a_schema():
    Draft202012Validator.check_schema(SCHEMA)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/**/*.toml")), ids=lambda path: path.stem)
def test_it_accepts_the_examples(path):
    assert verdicts(path.read_text(encoding="utf-8")) == (True, True)


@pytest.mark.parametrize(
    ("study", "right", "wrong"),
    [
        (STATIC, "currency", "curency"),
        (STATIC, "speed_kph", "speed_kmh"),
        (STATIC, "transport_sector", "transport_sectors"),
        (STATIC, "horizon", "horizons"),
        (STATIC, '"growth"', '"grow"'),
        (STATIC, "capacity = 40", "capacity = -40"),
        (STATIC, "vehicles.truck", "# vehicles.truck"),
        (PLANTS, "elasticities.origins", "elasticities.origin"),
        (STATIC.replace('id = "zone"', 'id = "zone", crs = "EPSG:4326"'), "crs", "csr"),
        (STATIC.replace('"activity.csv"', '{ file = "a.xlsx", sheet = "jobs" }'), "sheet", "sheat"),
        (STATIC + "[sweep.uncertain]\nchoice.route_spread = { uniform = [9, 60] }", "uniform", "unifrom"),
        (STATIC + "[sweep.vary]\nchoice.route_spread = [9, 60]", "[9, 60]", "9"),
    ],
    ids=lambda text: text[:20].strip().partition("\n")[0],
)
def test_it_rejects_a_slip_as_fixedlink_does(study, right, wrong):
    assert verdicts(study) == (True, True)
    assert verdicts(study.replace(right, wrong)) == (False, False)
