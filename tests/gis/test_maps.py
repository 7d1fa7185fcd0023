import geopandas as gpd
import numpy as np
import pytest
import shapely
from matplotlib.colors import to_hex, to_rgb
from pyproj import Geod

from fixedlink.errors import Log
from fixedlink.gis import gain_maps, maps
from fixedlink.gis.draw import OUTSIDE, Lettering, number
from fixedlink.gis.maps import make_scene, two_way_lines

pytestmark = pytest.mark.filterwarnings("error")


def road(before, after, works=None, lon=12.0, periods=("all",)):
    """A road due east in equal pieces with one id, whose two-way vehicles a day are given."""
    rows = []
    for piece, flows in enumerate(zip(before, after, strict=True)):
        line = shapely.LineString([((lon + 0.1 * k + 180) % 360 - 180, 56) for k in (piece, piece + 1)])
        share = 0.5 / len(periods)
        for period in periods:
            for ends, shape in (((piece, piece + 1), line), ((piece + 1, piece), line.reverse())):
                km, mark = Geod(ellps="WGS84").geometry_length(line) / 1000, works[piece] if works else ""
                rows.append((1, "road", *ends, period, km, flows[0] * share, flows[1] * share, mark, shape))
    columns = ["link_id", "layer", "from_node", "to_node", "period", "length_km"]
    columns += ["vehicles_per_day_before", "vehicles_per_day_after", "works", "geometry"]
    return gpd.GeoDataFrame(rows, columns=columns, crs=4326)


def regions(percent, points=False):
    shapes = [shapely.box(12 + k / 10, 55.95, 12.1 + k / 10, 56.05) for k in range(len(percent))]
    table = {"region": [f"${k}$" for k in range(len(percent))], "ev_percent": percent}
    return gpd.GeoDataFrame(table, geometry=shapely.centroid(shapes) if points else shapes, crs=4326)


def strokes(sheet, colour):
    """The western end and the width of each path of that colour, from west to east."""
    patches = [patch for patch in sheet.map.patches if to_hex(patch.get_edgecolor()) == colour]
    return sorted((patch.get_path().vertices[:, 0].min(), patch.get_linewidth()) for patch in patches)


def texts(sheet):
    return [text.get_text() for axes in sheet.figure.axes for text in axes.texts]


def test_a_line_sums_its_directions_and_periods_but_not_its_pieces_or_other_layers():
    links = road([100, 200], [300, 400], periods=("peak", "off_peak"))
    both = gpd.GeoDataFrame([*links.to_dict("records"), *links.assign(layer="rail").to_dict("records")])
    assert two_way_lines(both)[["before", "after"]].to_numpy().tolist() == [[100, 300], [200, 400]] * 2


@pytest.mark.parametrize(("crs", "lon"), [(4326, 12), (3857, 12), (2263, -74), (4326, 179.85), (None, 12)])
def test_a_km_on_the_map_is_a_km_on_the_ground_in_any_crs(crs, lon):
    links = road([1, 1, 1], [1, 1, 1], lon=lon).to_crs(crs or 3857).set_crs(crs, allow_override=True)
    lines = make_scene(links, None, None).lines
    assert shapely.length(lines["shape"].to_numpy()) == pytest.approx(lines["length_km"].to_numpy(), rel=1e-4)


def test_the_scale_bar_is_as_long_as_it_says_in_both_directions():
    sheet = maps.flow_map(make_scene(road([1], [2]), None, None), "after", "", Lettering())
    sheet.png()
    page = sheet.figure.axes[1]
    pixels = np.ptp(page.transData.transform(page.lines[-1].get_xydata())[:, 0])
    km = float(texts(sheet)[-1].removesuffix(" km"))
    assert np.ptp(sheet.map.transData.transform([(0, 0), (km, km)]), axis=0) == pytest.approx([pixels] * 2)


def test_before_and_after_share_one_scale_and_one_frame():
    scene = make_scene(road([1000, 2000], [4000, 1000]), None, None)
    before, after = (maps.flow_map(scene, state, "", Lettering()) for state in ("before", "after"))
    (one, two), (four, also_one) = (
        [w for _, w in strokes(s, maps.LAYER_COLOURS[0])] for s in (before, after)
    )
    assert one == also_one
    assert four - two == pytest.approx(2 * (two - one), abs=0.2)
    assert before.map.axis() == after.map.axis()


def test_the_longest_layer_has_the_first_colour_whatever_the_order_of_rows():
    rows = [
        *road([1], [1]).assign(layer="ferry").to_dict("records"),
        *road([1, 1], [1, 1]).to_dict("records"),
    ]
    scene = make_scene(gpd.GeoDataFrame(rows, crs=4326), None, None)
    assert texts(maps.flow_map(scene, "after", "", Lettering()))[-3:] == ["Layer", "road", "ferry"]


def test_the_change_map_frames_the_change_and_marks_the_project():
    links = road([500] * 20, [900, 100] + [500] * 18, ["", "", "changed"] + [""] * 17)
    scene = make_scene(links, None, None)
    sheet = maps.change_map(scene, "", Lettering())
    starts = shapely.bounds(scene.lines["shape"].to_numpy())[:, 0]
    for piece, colour in enumerate([maps.MORE, maps.LESS, maps.WORKS["changed"][1]]):
        assert [west for west, _ in strokes(sheet, colour)] == [starts[piece]]
    west, east = sheet.map.get_xlim()
    assert west < starts[0] < starts[3] < east < starts[4]


@pytest.mark.parametrize("flow", [0.0, 500.0])
def test_rounding_is_not_drawn_as_change(flow):
    scene = make_scene(road([flow], [flow * (1 + 1e-12)]), regions([1e-15, -1e-15]), None)
    assert "no change on any link" in texts(maps.change_map(scene, "", Lettering()))
    assert "$0$ 0%" in texts(gain_maps.welfare_map(scene, scene.regions, "", Lettering()))


def test_the_welfare_scale_is_centred_on_zero():
    scene = make_scene(road([1], [2]), regions([2.0, 0.0, -0.5]), None)
    patches = gain_maps.welfare_map(scene, scene.regions, "", Lettering()).map.patches[2:5]
    assert [patch.get_facecolor() for patch in patches] == [gain_maps.WELFARE(x) for x in (1.0, 0.5, 0.375)]


def test_of_many_regions_a_small_loss_is_listed_beside_the_large_gains():
    scene = make_scene(road([1], [2]), regions([3.0] * 19 + [-0.001]), None)
    shown = texts(gain_maps.welfare_map(scene, scene.regions, "", Lettering()))
    assert shown[shown.index("Largest gains") + 1 :][:2] == ["$0$", "+3%"]
    assert shown[shown.index("Largest losses") + 1 :] == ["$19$", "−0.001%"]


def test_a_loss_too_small_for_a_colour_is_hatched_or_marked():
    scene = make_scene(road([1], [2]), regions([2.0, -1e-4, 0.0]), None)
    sheet = gain_maps.welfare_map(scene, scene.regions, "", Lettering())
    (hatched,) = (patch for patch in sheet.map.patches if patch.get_hatch())
    assert hatched.get_path().get_extents().extents == pytest.approx(scene.regions["shape"][1].bounds)
    scene = make_scene(road([1], [2]), regions([2.0] * 99 + [-1e-4]), None)
    (marks,) = gain_maps.welfare_map(scene, scene.regions, "", Lettering()).map.collections
    assert [scene.regions["shape"][99].contains(shapely.Point(xy)) for xy in marks.get_offsets()] == [True]


def test_the_welfare_map_shows_the_total_with_private_trips():
    scene = make_scene(road([1], [2]), regions([1.0, 1.0]).assign(total_percent=[1.5, -0.5]), None)
    assert {"$0$ +1.5%", "$1$ −0.5%"} <= set(
        texts(gain_maps.welfare_map(scene, scene.regions, "", Lettering()))
    )


def test_a_zones_circle_has_an_area_in_proportion_and_a_loser_is_a_triangle():
    zones = regions([0] * 4, points=True).assign(benefit=[4e6, 1e6, -2e4, 1.0])
    scene = make_scene(road([1] * 4, [2] * 4), None, None)
    sheet = gain_maps.zone_benefit_map(scene, zones, "benefit", "", Lettering(), "SEK")
    _, gains, losses = sheet.map.collections
    assert gains.get_sizes() / gains.get_sizes()[0] == pytest.approx([1, 0.25])
    assert to_hex(losses.get_facecolor()[0]) == gain_maps.LOSING
    assert texts(sheet)[-3:] == ["gain (2)", "lose (1)", "within ±5,000 (1)"]


def test_what_lies_outside_the_regions_is_grey_and_says_so():
    sheet = maps.change_map(make_scene(road([1], [2]), regions([1.0]), None), "", Lettering())
    sheet.finished()
    assert sheet.map.patches[0].get_facecolor()[:3] == to_rgb(OUTSIDE)
    assert len(set(to_rgb(OUTSIDE))) == 1
    assert "outside the regions" in texts(sheet)


def test_before_and_after_frame_the_project_and_print_its_flows_under_its_name():
    works = [""] * 10 + ["new", "changed"] + [""] * 10
    links = road([500] * 10 + [0, 12_340] + [500] * 10, [500] * 10 + [7000, 9000] + [500] * 10, works)
    links["name"] = np.where(links["works"] == "new", "Strait bridge", None)
    scene = make_scene(links, None, None)
    before, after = (maps.flow_map(scene, state, "", Lettering()) for state in ("before", "after"))
    assert {text.get_text() for text in before.map.texts} == {"Strait bridge\nnot open", "road 1\n12,300"}
    assert {text.get_text() for text in after.map.texts} == {"Strait bridge\n7,000", "road 1\n9,000"}
    starts, (west, east) = shapely.bounds(scene.lines["shape"].to_numpy())[:, 0], after.map.get_xlim()
    assert starts[8] < west < starts[10] < starts[12] < east < starts[14]


def test_no_legend_runs_off_its_sheet():
    links = road([5e6, 9e6], [6e6, 1e7], works=["new", "changed"]).assign(layer="MOTORWAYS AND MAIN ROADS")
    scene = make_scene(links, regions([1.0, 2.0]), None)
    points = shapely.points(np.linspace(12, 12.2, 1500), 56)
    zones = gpd.GeoDataFrame({"benefit": [1e8, *[1.0] * 1499]}, geometry=points, crs=4326)
    for sheet in (
        maps.flow_map(scene, "before", "", Lettering()),
        gain_maps.zone_benefit_map(scene, zones, "benefit", "", Lettering(), "SEK"),
    ):
        sheet.png()
        page = sheet.figure.bbox
        for text in sheet.figure.axes[1].texts:
            assert page.count_contains(text.get_window_extent().corners()) == 4, text.get_text()


def test_a_local_change_among_many_regions_is_framed_and_named():
    many = regions([0.0] * 40).assign(name=[f"Shire {k}" for k in range(40)])
    scene = make_scene(road([1], [2], works=["new"]), many, None)
    sheet = gain_maps.change_map(scene, "Rents", np.array([0.5, -0.2, *[1e-4] * 38]), "", Lettering())
    whole = maps.regions_area(scene)
    assert sheet.frame[2] - sheet.frame[0] < (whole[2] - whole[0]) / 4
    assert {"Change in rents", "Largest falls", "Shire 1", "−0.2%"} <= set(texts(sheet))
    assert "loses" not in texts(sheet)


def test_the_flow_on_one_carriageway_is_not_printed_as_the_roads():
    scene = make_scene(road([100], [300], ["changed"])[:1], None, None)
    assert [text.get_text() for text in maps.flow_map(scene, "after", "", Lettering()).map.texts] == [
        "road 1\n150 one way"
    ]


def test_a_line_that_is_closed_in_one_period_is_a_changed_one():
    links = road([100], [50], periods=("day", "night"))
    links["works"] = np.where(links["period"] == "night", "closed", "")
    for rows in (links, links[links["from_node"] == 0]):
        assert two_way_lines(rows)["works"].tolist() == ["changed"]


def test_the_select_link_map_draws_only_the_selected_traffic():
    links = road([900] * 3, [900] * 3)
    flows = links[:4].assign(
        selected=[True, True, False, False], state="after", vehicles_per_day=[50, 50, 20, 5]
    )
    scene = make_scene(links, None, None)
    sheet = maps.select_link_map(scene, flows, "", Lettering())
    starts = shapely.bounds(scene.lines["shape"].to_numpy())[:, 0]
    assert strokes(sheet, maps.ROUTES) == [(starts[0], 6.0), (starts[1], pytest.approx(0.4 + 5.6 / 4))]
    assert [text.get_text() for text in sheet.map.texts] == ["road 1\n100"]


def test_one_empty_line_and_one_point_are_enough():
    scene, words = make_scene(road([0], [0]), regions([0.0], points=True), None), ("$a^$", Lettering())
    zones = regions([0.0], points=True).assign(benefit=0.0, per_head=0.0, population=1.0)
    sheets = [
        maps.flow_map(scene, "before", *words),
        maps.change_map(scene, *words),
        maps.select_link_map(
            scene, road([0], [0]).assign(selected=True, state="", vehicles_per_day=0), *words
        ),
        gain_maps.welfare_map(scene, scene.regions, *words),
        gain_maps.zone_benefit_map(scene, zones, "per_head", *words, ""),
    ]
    assert all(sheet.png().startswith(b"\x89PNG") for sheet in sheets)


def test_a_character_that_only_another_font_has_is_drawn_in_that_font():
    lettering, log = Lettering(), Log()
    sheet = maps.flow_map(make_scene(road([1], [2]), None, None), "after", "Malmö ⌖", lettering)
    sheet.png()  # matplotlib ships STIX, which has that sign; it would warn of a missing glyph
    lettering.report(log)
    assert "Malmö ⌖" in texts(sheet)
    assert not log.notes


def test_numbers_have_three_digits_and_no_exponent():
    assert [number(x) for x in (123456, 20.0, -0.000015, 0)] == ["123,000", "20", "−0.000015", "0"]
