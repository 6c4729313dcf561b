"""Rebuild the data files of sample_data/. Their analysis files and SOURCE.md are kept as they are.

    .venv/bin/python scripts/build_sample_data.py [--library R_LIBRARY]

The real data come from the R packages spData and gstat. Without --library, Debian's builds of them are
downloaded with apt-get and unpacked in a temporary folder; R itself is not needed.
"""

import argparse
import json
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rdata

import lma_engine as lma

SAMPLES = Path(__file__).parents[1] / "sample_data"
PACKAGES = ("r-cran-spdata", "r-cran-gstat")


def download_library(folder: Path) -> Path:
    subprocess.run(["apt-get", "download", *PACKAGES], cwd=folder, check=True)
    for package in folder.glob("*.deb"):
        subprocess.run(["dpkg", "--extract", package, folder], check=True)
    return folder / "usr/lib/R/site-library"


def write_polygons(frame: gpd.GeoDataFrame, path: Path) -> None:
    frame.to_file(path, driver="GeoJSON", COORDINATE_PRECISION=6, SIGNIFICANT_FIGURES=10)


def build_areas(spdata: Path) -> None:
    columbus = gpd.read_file(spdata / "shapes/columbus.shp")
    columbus = columbus[["POLYID", "CRIME", "INC", "HOVAL", "OPEN", "PLUMB", "DISCBD", "geometry"]]
    write_polygons(columbus.astype({"POLYID": int}), SAMPLES / "columbus/columbus.geojson")
    shutil.copyfile(spdata / "weights/columbus.gal", SAMPLES / "columbus/columbus.gal")

    sids = gpd.read_file(spdata / "shapes/sids.shp").set_crs("EPSG:4267")
    counts = [f"{name}{period}" for period in (74, 79) for name in ("SID", "BIR", "NWBIR")]
    sids = sids[["NAME", "FIPS", *counts, "geometry"]].astype(dict.fromkeys(counts, int))
    write_polygons(sids, SAMPLES / "nc_sids/nc_sids.geojson")

    boston = gpd.read_file(spdata / "shapes/boston_tracts.shp")
    write_polygons(boston[["poltract", "TOWN", "CMEDV", "RM", "CRIM", "geometry"]], SAMPLES / "boston/boston.geojson")


def build_sic2004(gstat: Path) -> None:
    tables = rdata.read_rda(gstat / "data/sic2004.rda")
    for name, file in (("sic.val", "stations.csv"), ("sic.test", "other_stations.csv")):
        tables[name].to_csv(SAMPLES / "sic2004" / file, index=False)


def on_a_fixed_mesh(analysis: lma.Analysis) -> lma.Analysis:
    """Write the mesh's settings out, so that a change in their defaults does not change the data."""
    diagonal = float(np.hypot(np.ptp(analysis.data["x"]), np.ptp(analysis.data["y"])))
    shares = {"max_edge": 1 / 16, "outer_edge": 3 / 16, "extension": 1 / 4, "cutoff": 1 / 80}
    return analysis.replace(mesh={key: share * diagonal for key, share in shares.items()} | {"min_angle": 21})


def write_simulation(simulation: lma.Simulation, path: Path) -> None:
    simulation.data.to_csv(path, index=False, float_format="%.6g")
    truth = {name: float(f"{value:.6g}") for name, value in simulation.parameters.items()}
    path.with_name("truth.json").write_text(json.dumps(truth, indent=2) + "\n", encoding="utf-8")


def build_prevalence() -> None:
    rng = np.random.default_rng(1)
    villages, children = 90, 20
    places = pd.DataFrame(
        {"village": np.arange(villages) + 1, "x": rng.uniform(0, 120, villages), "y": rng.uniform(0, 90, villages)}
    )
    survey = places.loc[places.index.repeat(children)].round(1).reset_index(drop=True)
    survey["age"] = rng.integers(1, 10, len(survey))
    survey["net"] = (rng.random(len(survey)) < rng.uniform(0.2, 0.8, villages).repeat(children)).astype(int)
    analysis = lma.Analysis(data=survey, formula="infected ~ age + net", crs="none", family="binomial", link="probit")
    truth = {"range": 40, "sd": 0.6, "Intercept": -0.7, "age": 0.08, "net": -0.4}
    write_simulation(
        lma.simulate(on_a_fixed_mesh(analysis), "grf", truth, seed=1), SAMPLES / "prevalence/prevalence.csv"
    )


def build_hot_spots() -> None:
    rng = np.random.default_rng(2)
    traps = pd.DataFrame({"x": rng.uniform(0, 100, 250), "y": rng.uniform(0, 80, 250)}).round(1)
    traps["nights"] = rng.integers(5, 16, len(traps))
    traps["canopy"] = rng.beta(2, 2, len(traps)).round(2)
    analysis = lma.Analysis(data=traps, formula="catch ~ canopy", crs="none", family="poisson", exposure="nights")
    truth = {"range": 22, "sd": 0.6, "spikiness": 8, "skew": 1.5, "Intercept": -0.2, "canopy": 0.8}
    write_simulation(lma.simulate(on_a_fixed_mesh(analysis), "lma", truth, seed=2), SAMPLES / "hot_spots/hot_spots.csv")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--library", type=Path, help="an R library that holds spData 2.2 and gstat")
    library = parser.parse_args().library
    warnings.filterwarnings("ignore", "'crs' was not provided")  # Columbus is in a digitiser's units
    with tempfile.TemporaryDirectory() as folder:
        library = library or download_library(Path(folder))
        build_areas(library / "spData")
        build_sic2004(library / "gstat")
    build_prevalence()
    build_hot_spots()


if __name__ == "__main__":
    main()
