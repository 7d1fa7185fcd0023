import sqlite3
from contextlib import closing
from xml.etree.ElementTree import fromstring

import geopandas as gpd
import pytest

from fixedlink.gis.maps import IDLE, LESS, MORE
from fixedlink.report.styles import add_styles
from fixedlink.report.tables import write_layer


def stored(frame, path):
    """Return the styles that QGIS's own query finds, the default first."""
    write_layer(frame, path)
    add_styles(frame, path)
    query = """SELECT styleName, styleQML FROM layer_styles WHERE f_table_schema = '' AND f_table_name = ?
        AND f_geometry_column = 'geom' ORDER BY useAsDefault DESC"""
    with closing(sqlite3.connect(path)) as database:
        return {name: fromstring(qml) for name, qml in database.execute(query, [path.stem])}


def look(style, value):
    band = next(
        band for band in style.iter("range") if float(band.get("lower")) <= value <= float(band.get("upper"))
    )
    symbol = style.find(f".//symbol[@name='{band.get('symbol')}']")
    return {option.get("name"): option.get("value") for option in symbol.iter("Option")}


def test_width_follows_flow_and_colour_the_sign_of_the_change(results, tmp_path):
    links = results().projects["bridge"].links.assign(flow_before=[0.0, 700], flow_after=[1800.0, 100])
    styles = stored(links, tmp_path / "links.gpkg")
    assert next(iter(styles)) == "flows_after"
    widths = [float(look(styles["flows_after"], flow)["line_width"]) for flow in (0, 100, 700, 1800)]
    assert widths == sorted(set(widths))
    assert [look(styles["flows_change"], x)["line_color"] for x in (-600, 0, 1800)] == [LESS, IDLE, MORE]


@pytest.mark.filterwarnings("ignore:More than one layer")
def test_welfare_is_centred_on_zero_and_the_data_are_still_the_default_layer(results, tmp_path):
    style = stored(results().projects["bridge"].regions, tmp_path / "regions.gpkg")["welfare"]
    lower, upper = ([float(band.get(side)) for band in style.iter("range")] for side in ("lower", "upper"))
    assert lower == [-bound for bound in reversed(upper)]
    assert [look(style, x)["color"] for x in (-0.52, 0, 0.52)] == ["#a6611a", "#f7f7f5", "#018571"]
    assert gpd.read_file(tmp_path / "regions.gpkg")["region"].tolist() == ["West", "East"]
