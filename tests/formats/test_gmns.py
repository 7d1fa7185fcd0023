"""GMNS as osm2gmns, Path4GMNS, DTALite and the specification's examples write it."""

import pytest
from pytest import approx

from fixedlink.errors import InputError, Log
from fixedlink.formats import read_network, write_network
from fixedlink.formats.gmns_tables import Options

NODES = "node_id,x_coord,y_coord,zone_id\n1,0,0,1\n2,0.1,0,2\n"  # 11,132 m apart
MILES = "long_length,speed\nmile,mph\n"


def folder_of(tmp_path, columns, *rows, config=MILES, **others):
    """Each row runs from node 1 to node 2, unless it starts with `<`."""
    lines = [f"{n},{'2,1' if row[0] == '<' else '1,2'},{row.lstrip('<')}" for n, row in enumerate(rows, 1)]
    link = "\n".join([f"link_id,from_node_id,to_node_id,{columns}", *lines])
    (folder := tmp_path / "net").mkdir()
    for name, text in ({"link": link, "node": NODES, "config": config} | others).items():
        if text:
            (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def read(folder, **options):
    network = read_network(folder, log=(log := Log()), options=Options(**options))
    return network, " ".join(note.text for note in log.notes if note.kind == "warning")


def test_osm2gmns_writes_metres_and_the_capacity_of_all_lanes(tmp_path):
    columns = "osm_way_id,directed,length,facility_type,free_speed,lanes,capacity"
    rows = "7,1,11200,primary,60,1,1800", "8,1,11200,primary,60,3,5400"
    network, warned = read(folder := folder_of(tmp_path, columns, *rows, config=None))
    assert network.roads.free_time == approx([11.2, 11.2]) and network.km_per_length == 0.001
    assert network.roads.capacity.tolist() == [1800, 5400] and "--gmns capacity=link" in warned
    network, warned = read(folder, capacity="lane", km=0.001, kph=1.609344)
    assert network.roads.capacity.tolist() == [1800, 16200] and not warned
    assert network.roads.free_time[0] == approx(11.2 / 1.609344)


def test_a_capacity_that_does_not_grow_with_lanes_is_a_lanes(tmp_path):
    rows = "7,10,60,1,1800", "8,10,60,3,1800"
    network, warned = read(folder_of(tmp_path, "osm_way_id,length,free_speed,lanes,capacity", *rows))
    assert network.roads.capacity.tolist() == [1800, 5400] and not warned


def test_lengths_in_the_short_unit_as_in_the_specifications_examples(tmp_path):
    config = "short_length,long_length,speed,crs\nfoot,mile,mph,4326\n"
    network, warned = read(folder_of(tmp_path, "length,free_speed", f"{7 * 5280},60", config=config))
    assert network.roads.free_time == approx([7]) and "read as feet" in warned


def test_the_delay_columns_of_each_period(tmp_path):
    columns = "length,free_speed,lanes,capacity," + ",".join(
        f"VDF_{name}{period}" for period in (1, 2) for name in ("fftt", "cap", "alpha", "beta", "toll")
    )
    folder = folder_of(tmp_path, columns, "10,60,3,900,12,2000,0,2,1.5,14,2500,0.5,3,0")
    for period, expected in ((None, [12, 2000, 0, 2, 1.5]), (2, [14, 2500, 0.5, 3, 0])):
        network, warned = read(folder, period=period)
        names = ("free_time", "capacity", "alpha", "beta", "toll")
        assert [getattr(network.roads, name)[0] for name in names] == expected
        assert ("--gmns period=2" in warned) == (period is None)
    with pytest.raises(InputError, match="Its periods are 1, 2"):
        read(folder, period=3)


def test_dtalites_miles_load_factor_toll_and_uses(tmp_path):
    columns = (
        "length,free_speed,vdf_length_mi,vdf_free_speed_mph,lanes,capacity,vdf_plf,toll_auto,allowed_use"
    )
    rows = "11200,99,7,30,2,1000,0.8,2,auto", "11200,99,7,30,2,1000,1,0,truck"
    network, _ = read(folder_of(tmp_path, columns, *rows, config=None))
    roads = network.open_roads()
    assert [*roads.free_time, *roads.capacity, *roads.toll] == approx([14, 1600, 2])


@pytest.mark.parametrize(
    ("column", "neutral"),
    [("cost", 0), ("toll_truck", 0), ("VDF_PHF1", 1), ("vdf_type", 0), ("base_volume", 0), ("penalty", "")],
)
def test_a_column_that_bears_on_cost_is_read_or_named(tmp_path, column, neutral):
    for value in (neutral, 2):
        (place := tmp_path / f"at{value}").mkdir()
        _, warned = read(folder_of(place, f"length,free_speed,{column}", f"7,60,{value}"))
        assert (column.lower() in warned) == (value == 2)


def test_tables_that_bear_on_cost_are_named_unless_empty(tmp_path):
    others = {"link_tod": "link_tod_id,link_id,toll\n1,1,5\n", "movement": "mvmt_id,node_id,penalty\n"}
    _, warned = read(folder_of(tmp_path, "length,free_speed", "7,60", **others))
    assert "link_tod.csv: is not read" in warned and "movement" not in warned


def test_a_dir_flag_is_not_taken_for_a_direction_in_silence(tmp_path):
    network, warned = read(folder_of(tmp_path, "length,free_speed,dir_flag", "7,60,0"))
    assert len(network.link_ids) == 1 and "dir_flag is not 1" in warned


def test_undirected_rows_with_a_row_back_are_suspect(tmp_path):
    folder = folder_of(tmp_path, "directed,length,free_speed", "0,7,60", "<0,7,60")
    found = {one_way: read(folder, one_way=one_way) for one_way in (None, True, False)}
    assert [len(network.link_ids) for network, _ in found.values()] == [4, 2, 4]
    assert ["--gmns one_way=true" in warned for _, warned in found.values()] == [True, False, False]


def test_uses_as_letters_or_by_another_name(tmp_path):
    modes = "mode,type\nc,AUTO\np,AUX_TRANSIT\nb,AUX_TRANSIT\n"
    rows = (f"7,60,{uses}" for uses in ("cpb", "pb", "bicycle", "pkw"))
    folder = folder_of(tmp_path, "length,free_speed,allowed_uses", *rows, use_group=modes)
    assert read(folder)[0].closed.tolist() == [False, True, True, True]
    assert read(folder, car_uses=["PKW"])[0].closed.tolist() == [False, True, True, False]


def test_the_currency_is_written_back(tmp_path):
    config = "long_length,speed,currency\nmile,mph,US cents\n"
    network, _ = read(folder_of(tmp_path, "length,free_speed,toll", "7,60,50", config=config))
    write_network(tmp_path / "out", network)
    assert read_network(tmp_path / "out").currency == "US cents"


def test_a_short_link_with_no_length_is_measured_and_zone_0_is_none(tmp_path):
    nodes = "node_id,x_coord,y_coord,zone_id\n1,0,0,0\n2,300,0,0\n"
    config = "long_length,speed,crs\nkm,kph,32633\n"
    network, _ = read(folder_of(tmp_path, "length,free_speed", ",60", config=config, node=nodes))
    assert network.roads.free_time == approx([0.3]) and not network.zones_stated


def test_of_two_centroids_a_zone_takes_that_with_its_own_id(tmp_path):
    nodes = "node_id,zone_id,node_type\n1,2,centroid\n2,2,centroid\n"
    assert read(folder_of(tmp_path, "length,free_speed", "7,60", node=nodes))[0].roads.zones.tolist() == [1]
