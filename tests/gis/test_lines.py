import numpy as np
import pytest
import shapely
from pyproj import Transformer

from fixedlink.formats.tables import Table
from fixedlink.gis.earth import GEOD, local_order, to_ground, to_space
from fixedlink.gis.features import read_features
from fixedlink.gis.lines import Chords, LineIndex, Lines, Sites
from fixedlink.gis.zones import centroids_and_areas, cluster, inner_km
from tests.gis.files import ORIGIN, plane, write_boxes, write_shapes

TO_LONLAT = Transformer.from_crs(plane(), 4326, always_xy=True)


def lonlat(km):
    return np.column_stack(TO_LONLAT.transform(*(np.asarray(km, float).T * 1000)))


def test_lengths_are_the_published_quadrant_and_a_degree_of_the_equator_across_the_date_line():
    lines = Lines.from_vertices(
        np.array([[0, 0], [0, 90], [179.5, 0], [-179.5, 0.0]]), np.array([0, 0, 1, 1])
    )
    assert lines.length_m == pytest.approx([10_001_965.729, 6_378_137 * np.pi / 180], abs=1e-3)


def test_space_agrees_with_proj_and_leads_back_to_the_ground():
    points = np.random.default_rng(1).uniform([-180, -89], [180, 89], (50, 2))
    expected = Transformer.from_crs(4979, 4978, always_xy=True).transform(*points.T, np.zeros(50))
    assert to_space(points) == pytest.approx(np.column_stack(expected), abs=1e-6)
    assert to_ground(to_space(points)) == pytest.approx(points, abs=1e-10)


def test_stretches_have_the_length_between_their_sites():
    random = np.random.default_rng(2)
    lines = Lines.from_vertices(lonlat(random.uniform(-50, 50, (60, 2))), np.repeat(np.arange(12), 5))
    along = np.sort(random.uniform(-0.2, 1.2, (2, 12)).clip(0, 1), axis=0) * lines.length_m
    vertices, owner = lines.stretches(*(Sites(np.arange(12), each) for each in along))
    measured = [GEOD.geometry_length(shape) for shape in shapely.linestrings(vertices, indices=owner)]
    assert measured == pytest.approx(along[1] - along[0], abs=1e-4)


def test_nearest_agrees_with_shapely_on_a_local_map():
    random = np.random.default_rng(3)
    km = (random.uniform(-10, 10, (40, 1, 2)) + random.uniform(-3, 3, (40, 3, 2))).reshape(-1, 2)
    owner, points, among = (
        np.repeat(np.arange(40), 3),
        random.uniform(-20, 20, (200, 2)),
        np.arange(40) % 3 > 0,
    )
    lines = Lines.from_vertices(lonlat(km), owner)
    finder = LineIndex(
        lines, lines.tie_break(), (Chords(lines, np.arange(25)), Chords(lines, np.arange(25, 40)))
    )
    expected_m = 1000 * shapely.distance(
        shapely.points(points)[:, None], shapely.linestrings(km, indices=owner)
    )
    expected_m[:, ~among] = np.inf
    hits = finder.nearest(lonlat(points), among)
    assert hits.distance_m == pytest.approx(expected_m.min(axis=1), abs=0.05)
    assert hits.distance_m == pytest.approx(expected_m[hits.point, hits.sites.line], abs=0.05)
    assert np.array_equal(finder.nearest(lonlat(points), among, 2000).found, expected_m.min(axis=1) < 2000)
    around = finder.around(lonlat(points), among, 2000.0)
    assert sorted(zip(around.point, around.sites.line, strict=True)) == list(
        map(tuple, np.argwhere(expected_m < 2000))
    )
    assert not finder.nearest(lonlat(points), np.zeros(40, bool)).found.any()


def test_local_order_keeps_neighbours_together_and_ignores_noise():
    random = np.random.default_rng(4)
    grid = random.permutation(np.mgrid[0:32, 0:32].reshape(2, -1).T / 100)
    order = local_order(grid)
    assert np.abs(np.diff(grid[order], axis=0)).sum(axis=1).mean() < 0.012
    assert np.array_equal(order, local_order(grid + random.normal(0, 1e-9, grid.shape)))


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_centre_and_area_of_a_polygon(tmp_path, crs):
    frame = read_features(write_boxes(tmp_path / "a.shp", [(-20, -10, 20, 10)], crs=crs))
    centres, area_km2 = centroids_and_areas(Table("a.shp", frame))
    assert centres[0] == pytest.approx(ORIGIN, abs=1e-7)
    assert area_km2 == pytest.approx([800], rel=1e-5)


def test_centre_of_a_region_of_two_islands_is_on_the_larger(tmp_path):
    islands = shapely.MultiPolygon([shapely.box(-5, -5, 5, 5), shapely.box(40, -4, 48, 4)])
    centres, _ = centroids_and_areas(
        Table("a.shp", read_features(write_shapes(tmp_path / "a.shp", [islands])))
    )
    assert centres[0] == pytest.approx(ORIGIN, abs=1e-5)


def test_inner_trips_follow_area_or_neighbour_and_are_never_zero():
    centres = lonlat([(0, 0), (8, 0), (50, 0), (50, 0)])
    assert inner_km(centres, np.array([9 * np.pi, 0, 0, 0])) == pytest.approx([2, 4, 0.1, 0.1], rel=1e-5)
    assert inner_km(centres[:1], np.zeros(1)) == [1]


def test_clusters_are_the_obvious_ones_heaviest_first_with_weighted_centres():
    points = lonlat([(0, 0), (4, 0), (60, 0), (62, 0), (0, 70)])
    label, centres = cluster(points, np.array([3.0, 1, 5, 5, 1]), 3)
    assert label.tolist() == [1, 1, 0, 0, 2]
    assert centres == pytest.approx(lonlat([(61, 0), (1, 0), (0, 70)]), abs=1e-6)
    assert cluster(points[[0, 0, 1]], np.ones(3), 5)[0].tolist() == [0, 0, 1]


def test_a_far_islet_takes_no_cluster_from_a_city():
    label, _ = cluster(lonlat([(0, 0), (30, 0), (0, -1000)]), np.array([5e6, 2e6, 3e3]), 2)
    assert label.tolist() == [0, 1, 0]
