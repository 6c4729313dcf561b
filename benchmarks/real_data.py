"""Both models' predictions of real data.

    .venv/bin/python benchmarks/real_data.py

SIC2004 is fitted on its 200 stations, on their own mesh, and scored on the other 808. Boston is cross-validated
with row i in fold i % 5.
"""

import tempfile
from pathlib import Path

import geopandas as gpd
import pandas as pd

from lma_engine import Analysis
from lma_engine.data.formats.mesh_files import mesh_as_json
from lma_engine.preparation.geography import read_geography
from lma_engine.preparation.problem import prepare
from lma_engine.results.comparison import Comparison
from lma_engine.results.folds import make_folds
from lma_engine.results.scores import score_fold
from lma_engine.runs.execution.pool import WorkerPool, default_workers
from lma_engine.runs.folds_job import FoldsJob
from lma_engine.runs.job import Job
from lma_engine.space.mesh import Mesh
from lma_explorer.cli.terminal import print_comparison
from lma_explorer.state.examples import EXAMPLES


def sic2004(response: str, pool: WorkerPool) -> Comparison:
    analysis = Analysis.from_toml(EXAMPLES["sic2004"].analysis_file)
    others = pd.read_csv(analysis.data.with_name("other_stations.csv")).assign(fold="others")
    stations, geography = pd.concat([pd.read_csv(analysis.data), others]), read_geography(analysis)
    assert isinstance(geography.space, Mesh)
    with tempfile.TemporaryDirectory() as folder:
        (mesh := Path(folder, "mesh.json")).write_text(
            mesh_as_json(geography.space, geography.places.plane), encoding="utf-8"
        )
        problem = prepare(
            analysis.replace(data=stations, formula=f"log({response}) ~ 1", mesh=mesh, folds="fold", draws=2000)
        )
    folds = make_folds(problem)
    job = Job(problem.without(folds.fold(0), analysis.warmup), pool)
    job.wait()
    return Comparison(problem, folds, {0: {field: score_fold(job.posterior(field)) for field in problem.models}})


def boston(formula: str, pool: WorkerPool) -> Comparison:
    analysis = Analysis.from_toml(EXAMPLES["boston"].analysis_file)
    tracts = gpd.read_file(analysis.data)
    problem = prepare(analysis.replace(data=tracts.assign(fold=tracts.index % 5), folds="fold", formula=formula))
    job = FoldsJob(Job(problem, pool), make_folds(problem), pool)
    job.wait()
    return job.comparison


if __name__ == "__main__":
    with WorkerPool(default_workers(8)) as workers:
        for title, column in (("SIC2004, the release", "joker"), ("SIC2004, the ordinary day", "dayx")):
            print(f"\n{title}")
            print_comparison(sic2004(column, workers))
        for model in ("log(CMEDV) ~ 1", "log(CMEDV) ~ RM + CRIM"):
            print(f"\nBoston, {model}")
            print_comparison(boston(model, workers))
