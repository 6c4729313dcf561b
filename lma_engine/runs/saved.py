"""Reading a run folder."""

import json
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from lma_engine.analysis import Analysis
from lma_engine.errors import InputError
from lma_engine.problem import Problem, prepare
from lma_engine.runs.folder import VERSION


@dataclass(frozen=True, eq=False)
class SavedRun:
    problem: Problem
    fits: dict[str, xr.DataTree]


def read_run(folder: Path) -> SavedRun:
    if not (folder / "summary.json").is_file():
        raise InputError(f"{folder} is not a run folder: it has no summary.json. Make one with `lma-explorer fit`.")
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        version, fields = summary["version"], list(summary["fields"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{folder / 'summary.json'} is damaged. Fit the run again from its analysis.toml.") from None
    if version != VERSION:
        raise InputError(
            f"{folder} has version {version!r}, and this release reads version {VERSION}. Update LMA Explorer."
        )
    analysis = Analysis.from_toml(folder / "analysis.toml").replace(fields=fields)
    # The saved mesh is the one that the draws are on, whatever the mesher would make today.
    problem = prepare(analysis.replace(mesh=folder / "mesh.json") if analysis.alpha else analysis)
    return SavedRun(problem, {field: _read_fit(folder / f"{field}.nc", problem) for field in problem.models})


def _read_fit(path: Path, problem: Problem) -> xr.DataTree:
    try:
        tree = xr.load_datatree(path, engine="h5netcdf")
        observed, terms = tree["observed_data"]["response"].to_numpy(), tree["posterior"]["term"].to_numpy().tolist()
    except (OSError, ValueError, KeyError):
        raise InputError(f"{path} is missing or damaged. Fit the run again from its analysis.toml.") from None
    data = problem.dataset
    nodes = tree["field"].sizes["node"] if "field" in tree.children else problem.geography.nodes
    if (terms, nodes, len(observed)) != (data.terms, problem.geography.nodes, data.fitted.sum()):
        raise InputError(
            f"{path} does not match the folder's analysis.toml and inputs. Undo any edit to them, or fit again."
        )
    return tree
