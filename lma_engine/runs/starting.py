"""Starting a run, or going on with one."""

import filecmp
import math
from collections.abc import Callable
from pathlib import Path

from lma_engine.analysis.description import Analysis
from lma_engine.analysis.mesh_settings import MeshSettings
from lma_engine.errors import InputError, listing
from lma_engine.preparation.geography import read_data, read_geography
from lma_engine.preparation.problem import Problem, prepare
from lma_engine.results.folds import Folds, make_folds
from lma_engine.runs.execution.tasks import Executor
from lma_engine.runs.run import Run
from lma_engine.runs.settings import OPEN_ENDED, changes_between, with_settings
from lma_engine.runs.stopping import shortfall
from lma_engine.runs.storage.checkpoint import predates_graded_meshes
from lma_engine.runs.storage.folder import CHECKPOINT, RunFolder, check_destination, is_run, new_record, read_record
from lma_engine.runs.storage.inputs import inputs_of
from lma_engine.runs.storage.saved import read_run


def start_run(
    analysis: Analysis,
    executor: Executor,
    out: Path | None,
    cross_validate: bool,
    overwrite: bool = False,
    resume: bool = False,
    check: Callable[[Problem], None] = lambda problem: None,
) -> Run:
    """Start a run. With `resume`, go on with the one in `out`, if there is one.

    `check` can refuse the problem before anything is written.
    """
    if resume and (out is None or overwrite):
        raise InputError("To resume, name the run's folder (out), and do not ask to overwrite it.")
    if resume and out and out.is_file():
        raise InputError(f"{out} is a file. To resume a zipped run, unzip it first.")
    resume = resume and out is not None and is_run(out)
    if out and not resume:
        check_destination(out, overwrite)
    as_version_1 = bool(out and resume and read_record(out)["version"] == 1)
    problem = prepare(analysis, read_geography(analysis, read_data(analysis, as_version_1)))
    check(problem)
    folds = make_folds(problem) if cross_validate else None
    if out and resume:
        return _resumed(out, problem, analysis.mesh, executor, folds)
    record = new_record(problem, out.absolute().name if out else "Run")
    folder = RunFolder.for_new_run(out, problem, record, overwrite) if out else None
    return Run(problem, record, executor, folder=folder, folds=folds)


def continued(
    run: Run, executor: Executor, folder: RunFolder | None, folds: Folds | None, **lengths: int | None
) -> Run:
    """Return a run that goes on from one that has ended. `lengths` can change `draws` and `max_draws`."""
    problem = with_settings(run.problem, **lengths)
    return Run(
        problem, run.record, executor, folder=folder, folds=folds, chains=run.fit.chains, comparison=run.comparison
    )


def most_draws(run: Run) -> int:
    return max(chain.state.draws for chains in run.fit.chains.values() for chain in chains.each)


def draws_to_add(run: Run) -> int:
    """Return a round number of further draws per chain: enough to converge if that is near, or else half again."""
    have, posteriors = most_draws(run), run.fit.drawn().values()
    needed = [p.draws_per_chain * 1.2 * shortfall(p.diagnostics) for p in posteriors if not p.diagnostics.converged]
    extra = min(max(max(needed, default=0) - have, have / 2, 500), max(4 * have, 1000))
    step = 10 ** int(math.log10(extra))
    return step * math.ceil(extra / step)


def _has_same_mesh_files(first: Analysis, second: Analysis) -> bool:
    pairs = [[inputs_of(analysis).get(role) for analysis in (first, second)] for role in ("mesh", "boundary")]
    return all(filecmp.cmp(one, other, shallow=False) for one, other in pairs if one and other)


def _resumed(out: Path, wanted: Problem, given: MeshSettings, executor: Executor, folds: Folds | None) -> Run:
    folder = RunFolder(out)
    try:
        saved = read_run(out)
        changes = [change for change in changes_between(saved.problem, wanted) if change.key not in OPEN_ENDED]
        if _has_same_mesh_files(saved.problem.analysis, wanted.analysis):
            # The run keeps its own mesh, whatever another release's mesher makes of the same settings.
            ignored = ["mesh"]
            if predates_graded_meshes(out / CHECKPOINT / "space.npz"):
                ignored += [f"mesh.{key}" for key in ("cutoff", "min_angle") if getattr(given, key) is None]
            changes = [change for change in changes if change.key not in ignored]
        method = saved.problem.analysis.method
        if saved.problem.analysis.is_quick != wanted.analysis.is_quick:
            raise InputError(
                f'The run in {out} has method = "{method}", and chains and quick fits cannot go on from each '
                "other. Choose another folder, or replace it (--overwrite, or overwrite=True)."
            )
        if changes:
            differences = listing(f"{key} is {new}, and was {old}" for key, old, new in changes)
            raise InputError(f"The run in {out} is of another analysis: {differences}. Resume from its analysis.toml.")
        draws = wanted.analysis.draws or saved.problem.analysis.draws
        most = wanted.analysis.max_draws
        if draws and draws < most_draws(saved):
            raise InputError(f"The run in {out} has {most_draws(saved):,} draws a chain already. Ask for more.")
        return continued(
            saved, executor, folder, folds, draws=draws, max_draws=max(most, saved.problem.analysis.max_draws)
        )
    except BaseException:
        folder.release()
        raise
