"""Growth factors on a class's given trips."""

import numpy as np
import pandas as pd
import pytest

import fixedlink
from fixedlink.errors import Log
from fixedlink.numerics.ras import ras
from fixedlink.study.prepare import prepare
from tests.study.towns import DEMAND, benefit, write_towns

GROWTH = f"{DEMAND}.growth"
FILE, MATRIX = {GROWTH: "growth.csv"}, {DEMAND: {"matrix": "trips.csv", "scale": 10}}
REGIONS = {"regions": {"file": "regions.csv", "id": "region"}, "zones.region": "area"}


@pytest.fixture
def study(tmp_path):
    links = [(1, 2, 10, "road", ""), (2, 3, 10, "road", ""), (1, 3, 12, "fast", "x")]
    (tmp_path / "regions.csv").write_text("region\nwest\neast\n")
    columns = {"people": [1e4, 2e4, 3e4], "jobs": [500, 300, 200], "area": ["west", "west", "east"]}
    return write_towns(tmp_path, links, **columns, cars=[0, 0, 700])


def source_of(study, growth, *settings, trips=None):
    """Return the class's source of demand, and the notes."""
    study.with_name("growth.csv").write_text(growth)
    if trips is not None:
        pairs = [(o + 1, d + 1, value) for (o, d), value in np.ndenumerate(np.array(trips))]
        table = pd.DataFrame(pairs, columns=["origin", "destination", "trips"])
        table.to_csv(study.with_name("trips.csv"), index=False)
    overrides, log = {key: value for some in (*settings, FILE) for key, value in some.items()}, Log()
    prepared = prepare(fixedlink.read(study, overrides), log)
    return prepared.transport.traffic.classes[0].demand, [n for n in log.notes if "growth" in n.text]


def test_a_number_multiplies_the_level(study):
    both = benefit(study, {GROWTH: 1.5, "users.private.level": 2})
    assert both == pytest.approx(3 * benefit(study), 1e-9)


def test_furness_by_hand(study):
    """Equal cells have no pattern, so each becomes its row's total times its column's share."""
    text = "zone,origin_factor,destination_factor\n1,2,1.25\n2,1,1.75\n"
    source, notes = source_of(study, text, MATRIX, trips=[[100, 100, 0], [100, 100, 0], [0, 0, 0]])
    assert source.stated_trips[:2, :2] == pytest.approx(np.outer([4000, 2000], [2500, 3500]) / 6000, 1e-12)
    assert [note.text for note in notes] == [
        "growth.csv: gives no factor to 1 of the 3 zones, which keep 1: 3."
    ]


def test_unequal_totals_meet_half_way_and_keep_the_pattern(study):
    trips, ends = (
        np.random.default_rng(0).uniform(10, 900, (3, 3)),
        np.array([[1.1, 1.3, 1.0], [1.2, 1.0, 1.1]]),
    )
    text = pd.DataFrame({"zone": [1, 2, 3], "origin_factor": ends[0], "destination_factor": ends[1]})
    source, notes = source_of(study, text.to_csv(index=False), MATRIX, trips=trips)
    wanted = 10 * ends * [trips.sum(axis=1), trips.sum(axis=0)]
    wanted *= wanted.sum() / 2 / wanted.sum(axis=1, keepdims=True)
    assert source.stated_trips == pytest.approx(ras(trips, *wanted), 1e-10)
    assert [note.kind for note in notes] == ["repair"]


def test_two_towns_that_only_visit_each_other_take_the_mean_of_their_factors(study):
    source, notes = source_of(
        study, "region,factor\nwest,3\neast,1\n", MATRIX, REGIONS, trips=[[0, 0, 70], [0, 0, 0], [30, 0, 0]]
    )
    assert source.stated_trips[[0, 2], [2, 0]] == pytest.approx([1400, 600], 1e-12)
    assert [(note.kind, "+100.0%" in note.text) for note in notes] == [("warning", True)]


def test_a_gravity_model_grows_its_trip_ends_and_stations(study):
    decay = {"value": 2}
    work = {"productions": {"people": 2}, "attractions": {"jobs": 1}, "decay": decay}
    external = {"entering": "cars", "leaving": "cars", "decay": decay}
    keys = {DEMAND: {"scale": 10, "purposes": {"work": work}, "external": external}}
    text = "zone,origin_factor,destination_factor\n1,2,1\n2,1,3\n3,1.5,0.5\n"
    work, entering, leaving, _ = source_of(study, text, keys)[0].purposes
    assert work.productions.tolist() == [4e5, 4e5, 9e5] and work.attractions.tolist() == [500, 900, 100]
    assert (entering.productions[2], leaving.productions[2]) == (10_500, 3500)
    by_head = source_of(study, "region,factor\neast,1.5\n", REGIONS)[0]
    assert by_head.stated_trips.tolist() == [1e6, 2e6, 4.5e6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("zone,factor\n1,2\n9,1\n", r"growth.csv, row \d: zone is '9'. It is not in the zones"),
        ("zone,factor\n1,2\n1,3\n", "An earlier row has the same id"),
        ("zone,factor\n1,0\n", "must be above 0"),
        ("zone,factor\n1,\n2,1\n", "factor is empty"),
        ("zone,origin_factor\n1,2\n", "either factor, or both"),
        ("region,factor\nwest,2\n", r"the study has no \[regions\]"),
    ],
)
def test_bad_tables_are_refused(study, text, message):
    with pytest.raises(fixedlink.InputError, match=message):
        source_of(study, text)


@pytest.mark.parametrize("value", [0, -1.0, True])
def test_a_bad_number_is_refused(study, value):
    with pytest.raises(fixedlink.InputError, match=f"{GROWTH} is"):
        fixedlink.read(study, {GROWTH: value})
