"""The run folder, which stands alone: its inputs, its analysis and its results."""

import dataclasses
import json
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from lma_engine.analysis import Analysis
from lma_engine.data.files import SHAPEFILE_PARTS
from lma_engine.data.mesh_files import mesh_as_json
from lma_engine.errors import InputError
from lma_engine.model.fields import FIELDS
from lma_engine.neighbour_rules import rule_of
from lma_engine.problem import Problem
from lma_engine.results.checks import run_checks
from lma_engine.results.comparison import Comparison
from lma_engine.results.datatree import datatree_of
from lma_engine.results.folds import Folds
from lma_engine.results.posterior import Posterior
from lma_engine.results.tables import parameter_table, row_table, spike_table
from lma_engine.space.mesh import Mesh
from lma_engine.validation import FilePath, is_path

VERSION = 1
_SPIKES_SAVED = 50


def check_destination(folder: FilePath, overwrite: bool = False) -> None:
    """Refuse, before any sampling, a folder that could not take the run."""
    folder = Path(folder).absolute()
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        is_run = (folder / "summary.json").is_file() and (folder / "analysis.toml").is_file()
        if not is_run:
            raise InputError(f"{folder} exists, and is not a run. Choose a new or an empty folder.")
        if not overwrite:
            raise InputError(
                f"{folder} holds a run. Choose another folder, or replace it (--overwrite, or overwrite=True)."
            )
    home = next(parent for parent in (folder, *folder.parents) if parent.exists())
    if not (home.is_dir() and os.access(home, os.W_OK)):
        raise InputError(f"Cannot write to {folder}: {home} is not a folder that you can write in.")


def write_run(
    folder: FilePath,
    problem: Problem,
    posteriors: dict[str, Posterior],
    overwrite: bool = False,
    comparison: Comparison | None = None,
) -> None:
    """Write everything aside, and then move it in, so that a failure leaves any earlier run as it was."""
    check_destination(folder, overwrite)
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as name:
        draft = Path(name)
        if comparison and comparison.scored:
            problem = _with_folds_written(problem, comparison.folds)
            _write_comparison(draft, comparison)
        _write_contents(draft, problem, posteriors)
        _remove_earlier_run(folder)
        for path in draft.iterdir():
            path.replace(folder / path.name)


def _remove_earlier_run(folder: Path) -> None:
    """Remove what a run wrote, and leave whatever else its owner has put there."""
    if not (folder / "summary.json").exists():
        return
    shutil.rmtree(folder / "inputs", ignore_errors=True)
    for field in FIELDS:
        for suffix in (".nc", ".rows.csv", ".spikes.csv"):
            (folder / f"{field}{suffix}").unlink(missing_ok=True)
    for name in ("mesh.json", "cv.json", "cv.rows.csv"):
        (folder / name).unlink(missing_ok=True)


def _write_contents(folder: Path, problem: Problem, posteriors: dict[str, Posterior]) -> None:
    (folder / "analysis.toml").write_text(_with_inputs_copied(problem.analysis, folder).to_toml(), encoding="utf-8")
    geography = problem.geography
    if isinstance(geography.space, Mesh):
        (folder / "mesh.json").write_text(mesh_as_json(geography.space, geography.places.plane), encoding="utf-8")
    for field, posterior in posteriors.items():
        datatree_of(posterior).to_netcdf(folder / f"{field}.nc", engine="h5netcdf")
        row_table(posterior).to_csv(folder / f"{field}.rows.csv", index=False)
        if len(posterior.model.operator.sites):
            spike_table(posterior, _SPIKES_SAVED).to_csv(folder / f"{field}.spikes.csv")
    summary = {
        "version": VERSION,
        "notes": problem.notes
        + [f"{p.model.field.label}: {caution}" for p in posteriors.values() for caution in p.cautions],
        "fields": {field: _field_summary(posterior) for field, posterior in posteriors.items()},
    }
    _write_json(folder / "summary.json", summary)


def _write_json(path: Path, document: dict[str, Any]) -> None:
    # JSON has no NaN or infinity, so those are read back as null before they are written.
    plain = json.loads(json.dumps(document), parse_constant=lambda _: None)
    path.write_text(json.dumps(plain, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def _with_folds_written(problem: Problem, folds: Folds) -> Problem:
    return dataclasses.replace(
        problem, analysis=problem.analysis.replace(folds=folds.column or len(folds), by=folds.by)
    )


def _write_comparison(folder: Path, comparison: Comparison) -> None:
    differences = {
        f"{pair.second}_minus_{pair.first}": {
            "log_score": pair.scores["log_score"][0],
            "standard_error": pair.scores["log_score"][1],
            "monte_carlo_error": pair.monte_carlo_error,
            "better": pair.better,
            "share_of_rows_won": pair.share_won,
            "carrying_rows": pair.carrying_rows,
            "scores": {
                name: {"difference": gap, "standard_error": error} for name, (gap, error) in pair.scores.items()
            },
            "verdict": pair.in_words(),
        }
        for pair in comparison.differences
    }
    document = {
        "version": VERSION,
        "folds": len(comparison.folds),
        "folds_finished": len(comparison.scored),
        "by": comparison.folds.by,
        "fields": {field: comparison.totals(field) for field in comparison.problem.models},
        "differences": differences,
        "verdict": comparison.verdict,
        "notes": comparison.cautions,
    }
    _write_json(folder / "cv.json", document)
    comparison.row_table().to_csv(folder / "cv.rows.csv", index=False)


def _field_summary(posterior: Posterior) -> dict[str, Any]:
    return {
        "cpu_seconds": posterior.cpu_seconds,
        "converged": posterior.diagnostics.converged,
        "convergence": posterior.diagnostics.verdict(),
        "chains": len(posterior.chains),
        "draws": posterior.draws_per_chain,
        "numerical_failures": posterior.failures,
        "priors": {name: prior.text for name, prior in posterior.model.priors.items()},
        "parameters": parameter_table(posterior).to_dict("index"),
        "checks": [check._asdict() for check in run_checks(posterior)],
    }


def _with_inputs_copied(analysis: Analysis, folder: Path) -> Analysis:
    inputs = folder / "inputs"
    inputs.mkdir()

    def copied(source: Any, role: str) -> Any:
        if source is None or (role == "neighbours" and rule_of(source)):
            return source
        if not isinstance(source, str | os.PathLike):
            frame = source.rename(columns=str)
            # Parquet cannot hold a column of mixed types.
            frame.astype({name: "string" for name in frame if frame[name].dtype == object}).to_parquet(
                inputs / f"{role}.parquet", index=False
            )
            return f"inputs/{role}.parquet"
        path = Path(source)
        stem = f"{role}_{path.stem}" if (inputs / path.name).exists() else path.stem
        parts = [path]
        if path.suffix.lower() == ".shp":
            parts = [p for p in path.parent.iterdir() if p.stem == path.stem and p.suffix.lower() in SHAPEFILE_PARTS]
        for part in parts:
            shutil.copyfile(part, inputs / f"{stem}{part.suffix}")
        return f"inputs/{stem}{path.suffix}"

    tables = {role: copied(getattr(analysis, role), role) for role in ("data", "shapes", "neighbours")}
    mesh = analysis.mesh.given()
    return analysis.replace(
        **tables, mesh=mesh | {key: copied(file, key) for key in ("path", "boundary") if is_path(file := mesh.get(key))}
    )
