"""Reading a run folder, or a zip of one."""

import dataclasses
import shutil
import tempfile
import weakref
import zipfile
from pathlib import Path

from lma_engine.analysis.description import Analysis
from lma_engine.errors import InputError
from lma_engine.model.combinations import is_intrinsic
from lma_engine.preparation.geography import read_data, read_geography
from lma_engine.preparation.problem import Problem, prepare
from lma_engine.runs.run import Run
from lma_engine.runs.storage.archive import unpack_run
from lma_engine.runs.storage.checkpoint import check_data, read_chains, read_folds, saved_variance_ratio, with_space_of
from lma_engine.runs.storage.folder import CHECKPOINT, is_run, read_record
from lma_engine.runs.storage.inputs import inputs_of
from lma_engine.space.graph import Graph
from lma_engine.space.laplace_variance import laplace_variance_ratio


def read_run(path: Path) -> Run:
    """Return the run as its last checkpoint has it, at rest."""
    if path.is_file():
        scratch = Path(tempfile.mkdtemp(prefix="lma-run-"))
        try:
            unpack_run(path, scratch)
            run = read_run(scratch)
        except BaseException:
            shutil.rmtree(scratch, ignore_errors=True)
            raise
        # Its inputs are needed for as long as it could be saved again.
        weakref.finalize(run, shutil.rmtree, scratch, ignore_errors=True)
        return run
    if not is_run(path):
        raise InputError(f"{path} is not a run folder. Make one with `lma-explorer fit`.")
    record, kept = read_record(path), path / CHECKPOINT
    try:
        problem = _problem(path, record["version"])
        problem = dataclasses.replace(problem, notes=record["notes"] + _notes_on_version_1(problem))
        check_data(kept / "space.npz", problem)
        files = {field: kept / f"{field}.npz" for field in problem.models}
        chains = {field: read_chains(file, problem, field) for field, file in files.items() if file.exists()}
        comparison = read_folds(kept / "folds.npz", problem) if (kept / "folds.npz").exists() else None
    except InputError:
        raise
    except (OSError, EOFError, ValueError, LookupError, TypeError, MemoryError, zipfile.BadZipFile) as error:
        raise InputError(
            f"The run's {CHECKPOINT} folder is missing or damaged ({type(error).__name__}). "
            "Fit the run again from its analysis.toml."
        ) from error
    return Run(problem, record, chains=chains, comparison=comparison)


def read_drawn_run(path: Path) -> Run:
    run = read_run(path)
    if not run.fit.drawn():
        when = "before a quick fit had ended" if run.problem.analysis.is_quick else "in warm-up"
        raise InputError(f"{path} was stopped {when}, and has no draws. Resume it (fit --resume, or resume=True).")
    return run


def _problem(folder: Path, version: int) -> Problem:
    analysis = Analysis.from_toml(folder / "analysis.toml")
    for role, source in inputs_of(analysis).items():
        # Runs get passed around and uploaded, so one must not be able to name any other file.
        if not Path(source).resolve().is_relative_to((folder / "inputs").resolve()):
            raise InputError(f"The run's analysis.toml names a {role} file outside the run's inputs folder.")
    # The saved mesh spares generating one, whatever the mesher would make today.
    placed = analysis.replace(mesh=folder / "mesh.json") if analysis.alpha else analysis
    space_file = folder / CHECKPOINT / "space.npz"
    geography = with_space_of(space_file, read_geography(placed, read_data(analysis, as_version_1=version == 1)))
    as_written = geography.analysis.replace(mesh=analysis.mesh)
    geography = dataclasses.replace(geography, analysis=as_written)
    return prepare(analysis, geography, laplace_variance_ratio=saved_variance_ratio(space_file))


def _notes_on_version_1(problem: Problem) -> list[str]:
    graph, analysis = problem.geography.space, problem.analysis
    has_intrinsic_lma = isinstance(graph, Graph) and is_intrinsic(analysis.priors) and "lma" in analysis.fields
    if not (problem.as_version_1 and has_intrinsic_lma):
        return []
    factor = laplace_variance_ratio(graph, analysis.order or 0) ** -0.5
    return [
        f"This run keeps an earlier release's definition of the intrinsic LMA's sd, which is {factor:.2f} times the "
        "field's actual prior spread. Fit it again for an sd, and a default prior, that compare with the GRF's."
    ]
