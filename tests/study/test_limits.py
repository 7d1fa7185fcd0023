from pathlib import Path
from types import SimpleNamespace

import pytest

import fixedlink
from fixedlink.study.limits import refuse_beyond_memory
from fixedlink.study.reading import read

EXAMPLES = Path(__file__).parents[2] / "examples"


def estimate(study, regions, **overrides):
    keys = read(EXAMPLES / study, {"solver.memory_gib": 24} | overrides).study
    refuse_beyond_memory(keys, SimpleNamespace(zones=None, region_ids=range(regions), layers={}), {}, 12)


def test_a_path_is_refused_where_a_static_economy_fits():
    estimate("sundberg_static/study.toml", 1741)
    estimate("sundberg_dynamic/study.toml", 200)
    with pytest.raises(fixedlink.InputError, match=r"shorter dynamics\.horizon"):
        estimate("sundberg_dynamic/study.toml", 1741)


def test_plants_on_a_network_are_refused_by_the_cube_of_their_regions():
    estimate("westin/oresund.toml", 47)
    with pytest.raises(fixedlink.InputError, match="fewer regions or sectors"):
        estimate("westin/oresund.toml", 200)


def test_plants_without_a_network_have_no_estimate_and_on_one_are_refused_once():
    estimate("westin/a1_lp_trade_entry.toml", 3, **{"solver.memory_gib": 0.5})
    found = fixedlink.check(EXAMPLES / "westin/oresund.toml", overrides={"solver.memory_gib": 0.5})
    assert len(found.faults) == 1 and "GiB" in found.faults[0]
