"""Time lines on a held baseline: `python benchmarks/baseline.py STUDY LAYER TYPE LON LAT LON LAT`"""

import sys
import time

import geopandas as gpd
import shapely

import fixedlink

if __name__ == "__main__":
    study, layer, link_type = sys.argv[1:4]
    west, south, east, north = map(float, sys.argv[4:8])
    started = time.perf_counter()
    baseline = fixedlink.baseline(study)
    print(f"The baseline: {time.perf_counter() - started:.1f} s")
    for shift in (0, 0.02):
        line = shapely.LineString([(west, south), (east + shift, north)])
        frame = gpd.GeoDataFrame(geometry=[line], crs="EPSG:4326")
        add, started = (
            {"file": frame, "layer": layer, "type": link_type, "within_m": 5000},
            time.perf_counter(),
        )
        benefit = baseline.appraise({"add": [add]}).summary["annual_benefit"]
        print(f"A line: {time.perf_counter() - started:.1f} s, worth {benefit:,.0f} a year")
