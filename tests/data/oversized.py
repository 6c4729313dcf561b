"""Writes input that is just past, or far past, each limit. `report` reads them under a memory cap."""

import gzip
import json
import resource
import sqlite3
import time
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import shapely

from lma_engine import Analysis, InputError
from lma_engine.preparation.problem import prepare
from tests.data import r_writer as r

ROWS, NODES, CAP = 2_000_001, 200_001, 2 * 10**9
POINTS = pd.DataFrame(np.random.default_rng(0).random((30_000, 3)), columns=["x", "y", "z"])
SQUARE = gpd.GeoDataFrame({"z": [1.0]}, geometry=[shapely.box(0, 0, 1, 1)], crs=32618)


def written(path, content):
    path.write_bytes(content)
    return path


def long_csv(folder):
    return {"data": written(folder / "t.csv", b"x,y,z\n" + b"1.25,2.5,3\n" * ROWS)}


def wide_csv(folder):
    return {"data": written(folder / "t.csv", b"a," * 30_000_000)}


def ragged_csv(folder):
    return {"data": written(folder / "t.csv", b"a," * 19_000 + b"\n" + b"1,2\n" * 1_000_000)}


def huge_file(folder):
    with (folder / "t.csv").open("wb") as file:
        file.truncate(10**9 + 1)
    return {"data": folder / "t.csv"}


def zip_bomb(folder):
    with zipfile.ZipFile(folder / "t.zip", "w") as archive:
        archive.writestr("t.shp", b"x")
        archive.filelist[0].file_size = 10**9 + 1
    return {"data": folder / "t.zip"}


def long_workbook(folder):
    with zipfile.ZipFile(folder / "t.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b"<row><c><v>1</v></c></row>" * (ROWS + 100))
    return {"data": folder / "t.xlsx"}


def long_parquet(folder):
    pd.DataFrame({"z": np.zeros(ROWS)}).to_parquet(folder / "t.parquet")
    return {"data": folder / "t.parquet"}


def parquet_bomb(folder):
    column = pa.DictionaryArray.from_arrays(np.zeros(100_000, np.int32), ["a" * 100_000])
    pyarrow.parquet.write_table(
        pa.table({"z": column}), folder / "t.parquet", store_schema=False, write_statistics=False
    )
    return {"data": folder / "t.parquet"}


def long_rds(folder):
    return {"data": written(folder / "t.rds", r.rds(r.data_frame({"z": r.double(np.zeros(ROWS))}, ROWS)))}


def r_sequence(folder):
    def symbol(name):
        return r.ints(1, 0x40009, len(name)) + name

    kind = r.ints(2) + symbol(b"compact_intseq") + r.ints(2) + symbol(b"base") + r.ints(2) + r.integer(13) + r.ints(254)
    return {"data": written(folder / "t.rds", r.rds(r.ints(238) + kind + r.double([2e9, 1, 1]) + r.ints(254)))}


def rds_bomb(folder):
    return {"data": written(folder / "t.rds", gzip.compress(bytes(10**7)) * 300)}


def long_geojson(folder):
    features = b",".join([b'{"type":"Feature"}'] * (ROWS + 100))
    return {"data": written(folder / "t.geojson", b'{"type":"FeatureCollection","features":[' + features + b"]}")}


def long_geopackage(folder):
    SQUARE.to_file(folder / "t.gpkg", layer="t", SPATIAL_INDEX="NO")
    database = sqlite3.connect(folder / "t.gpkg", isolation_level=None)
    for (trigger,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'").fetchall():
        database.execute(f'DROP TRIGGER "{trigger}"')
    for _ in range(21):
        database.execute("INSERT INTO t (z) SELECT z FROM t")
    database.close()
    return {"data": folder / "t.gpkg"}


def long_shapefile(folder):
    SQUARE.to_file(folder / "t.shp")
    with (folder / "t.shx").open("ab") as file:
        file.truncate(100 + 8 * ROWS)
    return {"data": folder / "t.shp"}


def many_areas(folder):
    return {"neighbours": written(folder / "n.gal", b"99999999999\n1 0\n")}


def many_links(folder):
    return {"neighbours": written(folder / "n.adj", b"3\n1 30000000 " + b"2 " * 30_000_000)}


def long_edge_list(folder):
    return {"neighbours": written(folder / "n.csv", b"".join(b"%d,%d\n" % (i, i + 1) for i in range(NODES)))}


def many_polygons(folder):
    x = np.arange(NODES)
    return {"data": gpd.GeoDataFrame({"z": x}, geometry=shapely.box(x, 0, x + 1, 1))}


def stacked_polygons(folder):
    x = np.linspace(0, 1, 20_000)
    return {"data": gpd.GeoDataFrame({"z": x}, geometry=shapely.box(x, 0, x + 2, 1))}


def large_mesh_file(folder):
    return {
        "mesh": written(folder / "m.json", b'{"vertices": [' + b"[1,2]," * 15_000_000 + b'[1,2]], "triangles": []}')
    }


def fine_mesh(folder):
    return {"mesh": {"max_edge": 0.0028}}


def many_levels(folder):
    return {"formula": "z ~ C(x * 2)"}


def crossed_levels(folder):
    return {"formula": "z ~ C(x // 0.003):C(y // 0.003)"}


MESSAGES = {
    **dict.fromkeys([long_csv, long_workbook, long_parquet, long_geojson], "2,000,000 rows"),
    **dict.fromkeys([long_geopackage, long_shapefile], "2,000,000 rows"),
    **dict.fromkeys([long_rds, r_sequence], "2,000,000 values"),
    wide_csv: "20,000 columns",
    ragged_csv: "200,000,000 cells",
    **dict.fromkeys([huge_file, zip_bomb, parquet_bomb, rds_bomb], "1 GB"),
    **dict.fromkeys([many_areas, long_edge_list, many_polygons], "200,000 areas"),
    many_links: "2,000,000 links",
    stacked_polygons: "on top of one another",
    large_mesh_file: "200,000 vertices",
    fine_mesh: "200,000 nodes",
    **dict.fromkeys([many_levels, crossed_levels], "500 design columns"),
}


def refusal(write, folder):
    arguments = {"data": POINTS, "formula": "z ~ 1"} | write(folder)
    start = time.process_time()
    try:
        prepare(Analysis(**arguments))
    except InputError as error:
        return {"message": str(error), "seconds": time.process_time() - start}
    finally:
        for path in folder.iterdir():
            path.unlink()
    return {"message": "It was accepted."}


def report(folder):
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    print(json.dumps({write.__name__: refusal(write, Path(folder)) for write in MESSAGES}))
