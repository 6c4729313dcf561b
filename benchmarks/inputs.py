"""How reading, contiguity and meshing grow with the size of the data.

    .venv/bin/python benchmarks/inputs.py

Each step is timed in CPU seconds, as the best of three, on simulated data of the size of the LAGOS lakes (5,051 rows
of 14 columns) or of the US counties (3,085 polygons with 69 attributes), and of ten times that. Linear growth gives a
ratio of 10.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from lma_engine import Analysis
from lma_engine.analysis.mesh_settings import MeshSettings
from lma_engine.arrays import Floats
from lma_engine.data.formats.files import read_table
from lma_engine.data.neighbours.files import read_neighbours, write_neighbours
from lma_engine.preparation.geography import read_geography
from lma_engine.space.contiguity import contiguity
from lma_engine.space.mesher import generate_mesh

LAKES, COUNTIES = 5051, 3085


def clustered(rng: np.random.Generator, count: int) -> Floats:
    """Return longitudes and latitudes that crowd into districts, as lakes do."""
    districts = rng.uniform([-97, 36], [-67, 48], (60, 2))
    return districts[rng.integers(60, size=count)] + rng.normal(0, 0.8, (count, 2))


def steps(scale: int, folder: Path) -> dict[str, Callable[[], object]]:
    rng = np.random.default_rng(1)
    sites = clustered(rng, LAKES * scale)
    lakes = pd.DataFrame(rng.lognormal(size=(len(sites), 12)).round(4)).add_prefix("v")
    lakes = lakes.assign(lon=sites[:, 0].round(6), lat=sites[:, 1].round(6))
    lakes.to_csv(folder / "lakes.csv", index=False)
    lakes.to_excel(folder / "lakes.xlsx", index=False)

    frame = shapely.box(-120, 28, -70, 48)
    seeds = shapely.multipoints(rng.uniform(frame.bounds[:2], frame.bounds[2:], (COUNTIES * scale, 2)))
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=frame)), frame)
    # About 25 corners each, as the counties have. Rounding makes both sides of a border agree on them.
    shapes = shapely.transform(shapely.segmentize(cells, 0.1 / scale**0.5), lambda corners: corners.round(7))
    attributes = pd.DataFrame(rng.random((len(shapes), 68)).round(5)).add_prefix("v").assign(fips=range(len(shapes)))
    counties = gpd.GeoDataFrame(attributes, geometry=shapes, crs=4326)
    counties.to_file(folder / "counties.geojson")
    counties.to_file(folder / "counties.gpkg")
    gapped = shapely.buffer(shapes, -2e-4 / scale**0.5, join_style="mitre")
    write_neighbours(contiguity(shapes, "queen").laplacian < 0, folder / "counties.gal")

    table, areas = read_table(counties), Analysis(data=counties, formula="v0 ~ 1", id="fips")
    fine = MeshSettings(max_edge=0.9 / scale**0.5, cutoff=0.3 / scale**0.5)
    return {
        "lakes: read CSV, all columns to numbers": lambda: read_table(folder / "lakes.csv").typed(),
        "lakes: read Excel": lambda: read_table(folder / "lakes.xlsx").typed(),
        "lakes: default mesh, and locate the sites": lambda: generate_mesh(sites, MeshSettings()).mesh.locate(sites),
        "lakes: mesh with nodes in proportion, and locate": lambda: generate_mesh(sites, fine).mesh.locate(sites),
        "counties: read GeoJSON": lambda: read_table(folder / "counties.geojson"),
        "counties: read GeoPackage": lambda: read_table(folder / "counties.gpkg"),
        "counties: read GAL": lambda: read_neighbours(folder / "counties.gal", []),
        "counties: queen contiguity": lambda: contiguity(shapes, "queen"),
        "counties: rook contiguity": lambda: contiguity(shapes, "rook"),
        "counties: queen, with a sliver at every border": lambda: contiguity(gapped, "queen"),
        "counties: table to graph, projected": lambda: read_geography(areas, table),
    }


def cpu_seconds(step: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        step()
        times.append(time.process_time() - start)
    return min(times)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        small, large = steps(1, Path(first)), steps(10, Path(second))
        print("| step | 1 × | 10 × | ratio |\n| --- | --- | --- | --- |")
        for name in small:
            once, tenfold = cpu_seconds(small[name]), cpu_seconds(large[name])
            print(f"| {name} | {once:.3f} | {tenfold:.2f} | {tenfold / once:.1f} |", flush=True)
