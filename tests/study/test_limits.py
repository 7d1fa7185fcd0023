from pathlib import Path
from types import SimpleNamespace

import pytest

import fixedlink
from fixedlink.study.limits import refuse_beyond_memory
from fixedlink.study.reading import read

EXAMPLES = Path(__file__).parents[2] / "examples"


def estimate(study, regions, sectors=12, **overrides):
    keys = read(EXAMPLES / study, {"solver.memory_gib": 24} | overrides).study
    refuse_beyond_memory(
        keys, SimpleNamespace(zones=None, stations=None, region_ids=range(regions), layers={}), {}, sectors
    )


def test_a_path_is_refused_where_a_static_economy_fits():
    estimate("sundberg_static/study.toml", 1741)
    estimate("sundberg_dynamic/study.toml", 200)
    with pytest.raises(fixedlink.InputError, match=r"shorter dynamics\.horizon"):
        estimate("sundberg_dynamic/study.toml", 1741)


@pytest.mark.parametrize(
    ("regions", "sectors", "peak_gib"), [(47, 200, 1.63), (20, 300, 1.50), (47, 100, 0.64)]
)
def test_the_estimate_covers_the_measured_peaks_of_many_sectors(regions, sectors, peak_gib):
    study = "../tests/faults/files/input_deleted/export.toml"
    estimate(study, regions, sectors, **{"solver.memory_gib": peak_gib + 0.7})
    with pytest.raises(fixedlink.InputError, match="fewer sectors"):
        estimate(study, regions, sectors, **{"solver.memory_gib": peak_gib})


def test_the_estimate_covers_the_measured_peak_of_japan(shared):
    inputs = read(shared / "japan/study.toml")

    def refuse_above(gib):
        solver = inputs.study.solver.model_copy(update={"memory_gib": gib})
        refuse_beyond_memory(inputs.study.model_copy(update={"solver": solver}), inputs.geography, {}, 12)

    refuse_above(1.6)
    with pytest.raises(fixedlink.InputError, match="GiB"):
        refuse_above(1.34)


def test_plants_on_a_network_are_refused_by_the_cube_of_their_regions():
    estimate("westin/oresund.toml", 47)
    with pytest.raises(fixedlink.InputError, match="fewer regions or sectors"):
        estimate("westin/oresund.toml", 200)


def test_plants_without_a_network_have_no_estimate_and_on_one_are_refused_once():
    estimate("westin/a1_lp_trade_entry.toml", 3, **{"solver.memory_gib": 0.5})
    found = fixedlink.check(EXAMPLES / "westin/oresund.toml", overrides={"solver.memory_gib": 0.5})
    assert len(found.faults) == 1 and "GiB" in found.faults[0]
