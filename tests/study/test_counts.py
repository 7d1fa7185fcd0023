"""What each count measures, and which counts are held out."""

import numpy as np
import pandas as pd
import pytest

import fixedlink
from fixedlink.errors import Log
from tests.gis.files import write_points
from tests.study.counted import lon_lat, observations, saved, texts, write_dual, write_long_road, write_road


def run(study, text, **keys):
    return fixedlink.run(study, overrides={"observed": {"counts": saved(study, text), **keys}})


def hourly(study, text, **keys):
    return run(study, text, **keys).tables["fit_counts"].modelled.tolist()


def test_a_position_counts_the_piece_beside_it_and_a_bearing_one_direction(tmp_path):
    rows = [(15, 0.03, ""), (25, -0.05, ""), (25, 0, 80), (25, 0, 275)]
    text = "lon,lat,bearing,count\n" + "".join(f"{lon_lat(x, y)},{way},1\n" for x, y, way in rows)
    results = run(write_road(tmp_path), text)
    table = results.tables["fit_counts"]
    assert table.modelled.tolist() == pytest.approx([500, 550, 350, 200], 1e-5)
    assert table.snap_m.tolist() == pytest.approx([30, 50, 0, 0], abs=0.1)
    assert table.link_id.tolist() == ["2"] * 4
    assert "4 counts were moved onto the nearest line, by at most 50 m (row 3)" in texts(results, "repair")


def test_a_link_id_wins_over_a_position(tmp_path):
    text = f"link_id,lon,lat,count\n1,{lon_lat(25, 9)},1\n,{lon_lat(25, 0)},1\n"
    assert hourly(write_road(tmp_path), text) == pytest.approx([500, 550], 1e-5)


def test_counts_may_be_a_gis_layer_or_in_a_projection(tmp_path):
    study = write_road(tmp_path)
    write_points(tmp_path / "sites.gpkg", [(25, 0.01)], crs="EPSG:32633", count=[1])
    x, y = fixedlink.gis.features.read_features(tmp_path / "sites.gpkg").geometry.iloc[0].coords[0]
    for file in ("sites.gpkg", {"file": saved(study, f"x,y,count\n{x},{y},1\n"), "crs": "EPSG:32633"}):
        table = fixedlink.run(study, overrides={"observed.counts": file}).tables["fit_counts"]
        assert table.modelled.tolist() == pytest.approx([550], 1e-5)


def test_a_dual_carriageway_is_counted_whole_or_warned_of(tmp_path):
    study, at = write_dual(tmp_path), lon_lat(20, 0.025)
    text = f"lon,lat,bearing,count\n{at},,1\n{at},270,1\n"
    assert hourly(study, text) == pytest.approx([500, 200], 1e-5)
    half = run(study, f"lon,lat,count\n{at},1\n", reach_m=20)
    assert half.tables["fit_counts"].modelled.tolist() == pytest.approx([300], 1e-5)
    assert "rows 2: the nearest line is one-way" in texts(half, "warning")


def test_a_pair_of_nodes_is_one_direction(tmp_path):
    text = "from_node,to_node,direction,count\nw,m,,1\nM,W,,1\ne,m,,1\nm,e,both,1\n"
    assert hourly(write_dual(tmp_path), text) == pytest.approx([300, 200, 200, 500], 1e-5)


def test_a_column_of_a_vehicles_count_or_share_is_a_further_count(tmp_path):
    study = write_road(tmp_path)
    file = saved(study, "link_id,count,cars,part\n1,1000,600,0.6\n2,2000,,\n")
    for keys in ({"vehicle_counts": {"car": "cars"}}, {"vehicle_shares": {"car": "part"}}):
        counts = observations(study, {"observed": {"counts": file, **keys}}).counts
        assert (counts.observed.tolist(), counts.vehicle.tolist()) == ([1000, 2000, 600], [-1, -1, 0])
        assert (counts.links[[0]] != counts.links[[2]]).nnz == 0


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (f"lon,lat,count\n{lon_lat(5, 0.25)},1\n", {}, r"row 2: the count at lon 12.0.* is 250 m .*reach_m"),
        (f"lon,lat,bearing,count\n{lon_lat(5, 0)},0,1\n", {}, "row 2: .* within 60° of its bearing, 0"),
        (f"lon,lat,bearing,count\n{lon_lat(5, 0)},400,1\n", {}, "row 2: bearing is '400'. Write degrees"),
        ("from_node,to_node,count\nw,m,1\nw,e,1\n", {}, "row 3: to_node is 'e'. No link"),
        ("link_id,count\n1,1\n,1\n", {}, "row 3: link_id is empty. Give each count a link_id, or"),
        ("road,count\n1,1\n", {}, "no column 'link_id'"),
        ("link_id,count,p\n1,9,25\n", {"vehicle_shares": {"car": "p"}}, "row 2: p is '25'. Write a share"),
        ("link_id,count,p\n1,9,25\n", {"vehicle_counts": {"car": "p"}}, "row 2: p is '25'. It is part"),
        ("link_id,count,p\n1,9,2\n", {"vehicle_counts": {"cat": "p"}}, "no vehicle 'cat'. Did you mean"),
        ("link_id,count\n1,9\n", {"day": "weekday"}, "give days_per_year"),
        ("link_id,count,area\n2,9,x\n3,9,y\n", {}, "row 3: area is 'y'. An earlier count on the same road"),
        ("link_id,count\n1,9\n", {"trip_lengths": {"privat": {"mean_km": 5}}}, "Did you mean 'private'"),
    ],
)
def test_faults_name_the_row_and_the_remedy(tmp_path, text, keys, words):
    with pytest.raises(fixedlink.InputError, match=words):
        run(write_dual(tmp_path), text, **keys)


BOTH_WAYS = pd.DataFrame(
    [(link, way, 100 + link) for link in range(1, 61) for way in ("forward", "reverse")],
    columns=["link_id", "direction", "count"],
)


def held_links(study, table, log=None, **keys):
    counts = observations(study, {"observed.counts": saved(study, table), "calibration": keys}, log).counts
    by_link = table.assign(held=counts.held_out, area=counts.area)
    assert (by_link.groupby("area").held.nunique() == 1).all() or "held_out" in table
    assert (by_link.groupby("link_id").held.nunique() == 1).all()
    return set(table.link_id[counts.held_out])


def test_whole_areas_are_held_out_whatever_the_order_the_values_and_the_zones(tmp_path):
    study = write_long_road(tmp_path)
    held = held_links(study, BOTH_WAYS)
    assert len(held) == 12  # a fifth of 60, in squares of four links
    assert held != held_links(study, BOTH_WAYS, seed=1)
    assert held == held_links(study, BOTH_WAYS.sample(frac=1, random_state=1).assign(count=7))
    zones = {"A": (0, 0), "B": (300, 0)} | {f"z{n}": (5 * n + 1, 1) for n in range(60)}
    assert held == held_links(write_long_road(tmp_path, zones), BOTH_WAYS)


def test_areas_without_coordinates_are_runs_of_near_links(tmp_path):
    study = write_long_road(tmp_path)
    links = pd.DataFrame({"id": range(1, 61), "a": range(60), "b": range(1, 61), "km": 5})
    layer = {"file": "links.csv", "id": "id", "from_node": "a", "to_node": "b"}
    layer |= {"columns": {"length": "km"}, "units": {"length": "km"}}
    zones = {"file": saved(study, "zone,node\nA,0\nB,60\n", "z.csv"), "id": "zone", "node": "node"}
    keys = {"network.layers.road": layer, "zones": zones, "calibration": {}}
    held = []
    for order in (slice(None), slice(None, None, -1)):
        saved(study, links[order], "links.csv")
        counts = observations(study, keys | {"observed.counts": saved(study, BOTH_WAYS[order])}).counts
        spans = BOTH_WAYS[order].link_id.groupby(counts.area).agg(np.ptp)
        assert 2 < spans.max() <= 6 and 0.15 < counts.held_out.mean() < 0.25
        held.append(set(BOTH_WAYS[order].link_id[counts.held_out]))
    assert held[0] == held[1]


def test_the_users_own_areas_and_choice_win(tmp_path):
    study = write_long_road(tmp_path)
    held = held_links(study, BOTH_WAYS.assign(area=BOTH_WAYS.link_id % 5))
    assert len(held) == 12 and len({link % 5 for link in held}) == 1
    one_way = (BOTH_WAYS.link_id == 7) & (BOTH_WAYS.direction == "forward")
    assert held_links(study, BOTH_WAYS.assign(held_out=one_way)) == {7}


def test_no_area_is_drawn_without_calibration_or_from_one_area(tmp_path):
    study, log = write_long_road(tmp_path), Log()
    for table, held in ((BOTH_WAYS, 0), (BOTH_WAYS.assign(held_out=BOTH_WAYS.link_id == 7), 2)):
        assert observations(study, {"observed.counts": saved(study, table)}).counts.held_out.sum() == held
    assert held_links(study, BOTH_WAYS, log, area_km=5000) == set()
    assert "too few areas (1)" in texts(log, "note")


def test_two_carriageways_stay_together_in_the_smallest_squares(tmp_path):
    study = write_dual(tmp_path)
    keys = {"observed.counts": saved(study, "link_id,count\n1,5\n2,5\n3,5\n"), "calibration.area_km": 0.001}
    area = observations(study, keys).counts.area
    assert area[0] != area[1] == area[2]
