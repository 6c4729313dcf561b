"""`fit --refine-mesh`."""

from pathlib import Path

from lma_engine.analysis.description import Analysis
from lma_engine.errors import InputError, listing, rounded
from lma_engine.preparation.problem import Problem
from lma_engine.results.mesh_advice import advised_mesh
from lma_engine.results.posterior import Posterior
from lma_engine.runs.execution.tasks import Executor
from lma_engine.runs.starting import start_run
from lma_engine.runs.storage.folder import check_destination, is_run
from lma_engine.runs.storage.saved import read_run
from lma_explorer.cli.progress import watch
from lma_explorer.cli.terminal import print_notes


def with_mesh_refined(
    analysis: Analysis, source: Path, executor: Executor, out: Path, overwrite: bool, resume: bool
) -> Analysis:
    """Return the analysis on the mesh that its check advises. `source` is the file that it was read from."""
    if resume:
        raise InputError("A resumed run keeps its mesh. Resume it from its own analysis.toml, without --refine-mesh.")
    check_destination(out, overwrite)
    changes = advised_mesh(_saved_fits(source) or _quick_fits(analysis, executor))
    if not changes:
        print_notes(["The check has no finer mesh to advise, so the mesh stays as it is."])
        return analysis
    given = analysis.mesh.given()
    steps = [f"{key} = {rounded(value)}" for key, value in changes.items() if value is not None]
    steps += [f"the default {key}" for key, value in changes.items() if value is None and key in given]
    print_notes([f"As the check advises, the mesh now has {listing(steps)}."])
    return analysis.replace(mesh=analysis.mesh.changed(changes))


def _saved_fits(source: Path) -> list[Posterior]:
    if source.name != "analysis.toml" or not is_run(source.parent):
        return []
    try:
        return list(read_run(source.parent).fit.drawn().values())
    except InputError:  # the file has been edited since, and is no longer that of the run's draws
        return []


def _quick_fits(analysis: Analysis, executor: Executor) -> list[Posterior]:
    run = start_run(analysis.replace(method="quick", draws=None), executor, None, False, check=_check_has_mesh)
    print_notes(["A quick fit comes first, to find the range that the mesh must show."])
    if watch(run):
        raise KeyboardInterrupt
    if run.error:
        raise run.error
    return list(run.fit.drawn().values())


def _check_has_mesh(problem: Problem) -> None:
    if problem.geography.support != "points":
        raise InputError("Areas have no mesh. Leave out --refine-mesh.")
