import geopandas as gpd
import numpy as np
import pytest
import shapely
from matplotlib.colors import to_hex
from pyproj import Geod

from fixedlink.errors import Log
from fixedlink.gis import maps
from fixedlink.gis.draw import Lettering, number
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
    assert "$0$ 0%" in texts(maps.welfare_map(scene, scene.regions, "", Lettering()))


def test_the_welfare_scale_is_centred_on_zero():
    scene = make_scene(road([1], [2]), regions([2.0, 0.0, -0.5]), None)
    patches = maps.welfare_map(scene, scene.regions, "", Lettering()).map.patches[2:]
    assert [patch.get_facecolor() for patch in patches] == [maps.WELFARE(x) for x in (1.0, 0.5, 0.375)]


def test_many_regions_are_listed_by_the_size_of_their_change():
    scene = make_scene(road([1], [2]), regions([0.1] * 19 + [-3.0]), None)
    shown = texts(maps.welfare_map(scene, scene.regions, "", Lettering()))
    assert shown[shown.index("Largest changes") + 1 :][:2] == ["$19$", "−3%"]


def test_one_empty_line_and_one_point_are_enough():
    sheets = maps.map_sheets(road([0], [0]), regions([0.0], points=True), None, "$a^$", Lettering())
    assert list(sheets) == ["flows_before", "flows_after", "flows_change", "welfare"]
    assert all(draw().png().startswith(b"\x89PNG") for draw in sheets.values())


def test_a_character_that_only_another_font_has_is_drawn_in_that_font():
    lettering, log = Lettering(), Log()
    sheet = maps.flow_map(make_scene(road([1], [2]), None, None), "after", "Malmö ⌖", lettering)
    sheet.png()  # matplotlib ships STIX, which has that sign; it would warn of a missing glyph
    lettering.report(log)
    assert "Malmö ⌖" in texts(sheet)
    assert not log.notes


def test_numbers_have_three_digits_and_no_exponent():
    assert [number(x) for x in (123456, 20.0, -0.000015, 0)] == ["123,000", "20", "−0.000015", "0"]
