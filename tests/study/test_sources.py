"""What each value rests on, and its unit."""

from pathlib import Path
from typing import get_args, get_origin

import pytest
from pydantic import BaseModel

import fixedlink
from fixedlink.keys.meanings import alternatives, is_id, unit_of, words_for
from fixedlink.keys.overrides import key_parts
from fixedlink.keys.study import Study
from fixedlink.results.parameters import check_sources
from fixedlink.study.file import read_study
from tests.study.counted import daily, saved
from tests.study.test_scenarios import write_road

ROOT = Path(__file__).parents[2]
SOURCES = """
[sources]
users.private.value_of_time = "Survey of 2020"
appraisal = "Treasury guidance"
"appraisal.operating_years" = "Assumed: the life of the surface"
"projects.*.change[1]" = "The designer"
"vehicles.car.pce" = "Capacity manual"
"""


def bases(study, overrides=None):
    table = fixedlink.run(study, overrides=overrides).tables["parameters"].set_index("key")
    return table, lambda key: tuple(table.loc[key, ["source", "basis", "reference"]])


def test_sourced_fitted_assumed_and_default_are_told_apart(tmp_path):
    study = write_road(tmp_path, SOURCES)
    observed = {"counts": saved(study, f"link_id,count\n1,{daily(300)}\n"), "fit_demand": True}
    table, of = bases(study, {"observed": observed})
    assert of("users.private.value_of_time") == ("given", "sourced", "Survey of 2020")
    assert of("appraisal.discount_rate") == ("given", "sourced", "Treasury guidance")
    assert of("appraisal.operating_years") == ("given", "assumed", "Assumed: the life of the surface")
    assert of("appraisal.demand_growth") == ("default", "default", "")
    assert of("projects.p.change[1].set.speed_kph") == ("given", "sourced", "The designer")
    assert of("vehicles.car.pce") == ("default", "sourced", "Capacity manual")
    assert of("projects.p.cost") == of("users.private.demand.matrix") == ("given", "assumed", "")
    assert of("users.private.level") == ("fitted", "fitted", "")
    assert of("zones.id") == ("given", "setting", "")
    assert table.loc["users.private.value_of_time", "unit"] == "EUR an hour, for a person or tonne"
    assert not table.index.str.startswith("sources").any()


def test_a_source_does_not_vouch_for_a_value_that_replaced_its_own(tmp_path):
    study = write_road(tmp_path, SOURCES)
    given = {"users.private.value_of_time": 12, "appraisal.discount_rate": 0.01}
    _, of = bases(
        study, given | {'sources."appraisal.discount_rate"': "The bank", "projects.p": {"cost": 1.0}}
    )
    assert of("users.private.value_of_time") == ("given", "assumed", "Given for this run alone.")
    assert of("appraisal.discount_rate") == ("given", "sourced", "The bank")
    assert of("appraisal.base_year")[1] == "sourced"


def test_values_reused_from_an_earlier_fit_are_still_fitted(tmp_path):
    (tmp_path / "fitted.toml").write_text('"users.private.level" = 1.5\n', "utf-8")
    _, of = bases(write_road(tmp_path), {"calibration.fitted": "fitted.toml"})
    assert of("users.private.level")[:2] == ("given", "fitted")


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        ({"users.private.value_of_tim": "x"}, "Did you mean 'users.private.value_of_time'"),
        ({"users": {"privat": "x"}}, "Did you mean 'users.private'"),
        ({"projects.p.change[2]": "x"}, "no value or table"),
        ({"appraisal": 2020}, "appraisal is 2020"),
    ],
)
def test_a_source_for_nothing_is_refused(tmp_path, sources, message):
    study = write_road(tmp_path)
    with pytest.raises(fixedlink.InputError, match=message):
        fixedlink.run(study, overrides={"sources": sources})
    assert message in fixedlink.check(study, overrides={"sources": sources}).faults[0]


@pytest.mark.parametrize(
    "name", ["examples/oresund/study", *(f"validation/{n}" for n in ("britain", "japan", "roanoke"))]
)
def test_our_own_studies_name_their_sources_and_describe_their_projects(name):
    study = read_study(ROOT / f"{name}.toml")
    check_sources(study, {}, name)
    assert study.sources and all(own.title and own.description for own in study.projects.values())


def numeric_keys(kind, key=(), within=()):
    for own in alternatives(kind):
        if own in (int, float):
            yield key
        elif get_origin(own) in (dict, list):
            yield from numeric_keys(
                get_args(own)[-1], (*key, "NAME" if get_origin(own) is dict else "[1]"), within
            )
        elif isinstance(own, type) and issubclass(own, BaseModel) and own not in within:
            for name, field in own.model_fields.items():
                yield from numeric_keys(field.annotation, (*key, name), (*within, own))


def test_every_numeric_key_has_a_unit():
    """A new key needs an entry in `MEANINGS`, unless its name ends in its unit."""
    keys = {key for key in numeric_keys(Study) if key[0] != "sweep"}
    assert ("economy", "carriers", "NAME", "NAME", "labour") in keys and len(keys) > 300
    assert sorted(".".join(key) for key in keys if not (unit_of(key, "") or is_id(key))) == []


@pytest.mark.parametrize(
    ("key", "words", "unit"),
    [
        ("network.link_types.bridge.toll.car", "toll (bridge, car)", "SEK a vehicle"),
        ("users.toll.value_of_time", "value of time (toll)", "SEK an hour, for a person or tonne"),
        ("projects.p.change[2].set.toll_per_km", "toll per km (The road, no. 2)", "SEK a vehicle-km"),
        ("projects.*.cost", "cost of building (all)", "SEK"),
        ('years.2040."users.car.demand.growth"', "growth of trips (2040, car)", "factor"),
        ("projects.p.finance.debt.rate", "interest on the debt (The road)", "share of 1 a year"),
    ],
)
def test_keys_in_words(key, words, unit):
    assert (words_for(key_parts(key), {"p": "The road"}), unit_of(key_parts(key), "SEK")) == (words, unit)
