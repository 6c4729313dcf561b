"""What the commands do, once their arguments are read."""

import json
import signal
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from lma_engine.analysis.description import Analysis
from lma_engine.errors import InputError, counted
from lma_engine.interface.ranking import rank_runs
from lma_engine.results.answer import Answer
from lma_engine.results.mesh_advice import advised_mesh
from lma_engine.results.new_rows import new_rows
from lma_engine.results.prediction import APPROXIMATE, predict, prediction_units, side_by_side
from lma_engine.results.units import units_of
from lma_engine.runs.execution.tasks import Executor
from lma_engine.runs.run import Run
from lma_engine.runs.starting import start_run
from lma_engine.runs.storage.folder import is_run
from lma_engine.runs.storage.saved import read_drawn_run
from lma_engine.runs.storage.writing import with_nulls, write_bytes, write_csv
from lma_explorer.cli.answers import (
    cautions_on,
    notes_on_scale,
    notes_on_threshold,
    print_effects,
    print_hot_spots,
    print_scores,
)
from lma_explorer.cli.findings import (
    command_for_a_quick_fit,
    command_for_chains,
    print_answer,
    print_offer_of_a_mesh,
    print_offer_of_chains,
    print_ranking,
)
from lma_explorer.cli.follow_ups import FollowUps
from lma_explorer.cli.progress import watch
from lma_explorer.cli.terminal import describe_forecast, print_comparison, print_notes, print_results

# A run keeps these when it is resumed, since the first command may have given them as options.
_KEPT_ON_RESUMING = ("fields", "method", "chains", "warmup", "seed")
_FIGURE_SUFFIXES = (".png", ".svg", ".pdf")


def as_resumed(analysis: Analysis, out: Path, options: dict[str, Any]) -> Analysis:
    """Return the analysis with the settings that the run in `out` was begun with, but for those given now."""
    if not is_run(out):
        print_notes([f"{out} holds no run yet, so this one starts from the beginning."] * (not out.is_file()))
        return analysis
    begun = Analysis.from_toml(out / "analysis.toml")
    kept = {key: getattr(begun, key) for key in _KEPT_ON_RESUMING}
    kept["draws"] = begun.draws and max(begun.draws, analysis.draws or 0)
    kept = {key: value for key, value in kept.items() if key not in options and value != getattr(analysis, key)}
    print_notes([f"The run keeps its own {key}, {value or 'until converged'}." for key, value in kept.items()])
    return analysis.replace(**kept)


def sample(
    analysis: Analysis,
    executor: Executor,
    out: Path,
    cross_validate: bool,
    overwrite: bool,
    resume: bool,
    follow_ups: FollowUps,
) -> bool:
    """Fit, and show whatever has been drawn, even after a failure. Return whether a signal ended it."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # as a batch queue sends at its time limit
    run = start_run(analysis, executor, out, cross_validate, overwrite, resume, follow_ups.check)
    forecast = describe_forecast(run.problem, executor.size, len(run.folds_job.folds) if run.folds_job else 0)
    print_notes([*run.problem.notes, *run.notes_on_folds, f"Expect {forecast}."])
    interrupted = watch(run, f"For that, press Ctrl-C, and run: {command_for_a_quick_fit(out)}")
    on_interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)
    _print_run(run, out, cross_validate)
    if run.error:
        print(f"The run failed. Its checkpoint is in {out}, and --resume goes on from there.", file=sys.stderr)
        if run.problem.analysis.is_quick:
            print(f"Chains may succeed where a quick fit cannot: {command_for_chains(out)}", file=sys.stderr)
        raise run.error
    if interrupted:
        print(f"Stopped. Saved the draws so far in {out}; --resume goes on.", file=sys.stderr)
        return True
    print(f"Saved the run in {out}", file=sys.stderr)
    signal.signal(signal.SIGINT, on_interrupt)
    interrupted = follow_ups.run(run.fit.drawn(), executor, out)
    if interrupted:
        print("Stopped. The run itself is whole. To ask again without refitting it, add --resume.", file=sys.stderr)
    return interrupted


def _print_run(run: Run, out: Path, cross_validate: bool) -> None:
    posteriors = run.fit.drawn()
    if posteriors:
        print_results(list(posteriors.values()))
    if len(posteriors) > 1 and run.fit.finished:
        print_answer(Answer(posteriors))
    settled = [posterior.diagnostics.converged for posterior in posteriors.values()]
    if cross_validate and run.comparison:
        print_comparison(run.comparison)
        settled += [run.comparison.totals(field)["converged"] for field in posteriors]
    if run.problem.analysis.is_quick and not all(settled):
        print_offer_of_chains(out)
    if run.fit.finished and advised_mesh(posteriors.values()):
        print_offer_of_a_mesh(out)


def compare_runs(runs: list[Path], as_json: bool) -> None:
    ranking = rank_runs(runs)
    if as_json:
        print(json.dumps(with_nulls(ranking.summary()), indent=2))
    else:
        print_ranking(ranking)


def predict_rows(
    run: Path,
    rows: Path | None,
    out: Path,
    grid: float | None,
    threshold: float | None,
    scale: str | None,
    overwrite: bool,
) -> None:
    _check_output(out, ".csv", overwrite)
    saved = read_drawn_run(run)
    units = prediction_units(saved.problem, scale or "model")
    posteriors = saved.fit.drawn()
    wanted = new_rows(saved.problem, rows, grid)
    predictions = {f"{field}_": predict(each, wanted, threshold, units.scale) for field, each in posteriors.items()}
    write_csv(out, side_by_side(wanted, predictions))
    if rows is not None:
        print_scores(list(posteriors.values()), wanted, units)
    print_notes(wanted.notes + [f"{p.model.field.label}: {text}" for p in posteriors.values() for text in p.cautions])
    print_notes(notes_on_scale(saved.problem, threshold, scale) + [APPROXIMATE] * saved.problem.analysis.is_quick)
    subject = units.label if units.transform else saved.problem.dataset.response_name
    print(f"Saved {counted(len(wanted.usable), 'prediction')} of {subject} in {out}", file=sys.stderr)


def list_hot_spots(
    run: Path, out: Path | None, threshold: float | None, scale: str | None, most: int, overwrite: bool
) -> None:
    if out is not None:
        _check_output(out, ".csv", overwrite)
    print_hot_spots(read_drawn_run(run), threshold, scale, most, out)


def list_effects(run: Path, out: Path | None, overwrite: bool) -> None:
    if out is not None:
        _check_output(out, ".csv", overwrite)
    print_effects(read_drawn_run(run), out)


def write_report(run: Path, out: Path | None, threshold: float | None, scale: str | None, overwrite: bool) -> None:
    from lma_explorer.exports.report import report_of

    if out is not None:
        _check_output(out, ".html", overwrite)
    saved = read_drawn_run(run)
    if out is None and run.is_file():
        _check_output(out := run.with_suffix(".html"), ".html", overwrite)
    out = out or run / "report.html"
    write_bytes(out, report_of(saved, threshold, _checked_scale(saved, threshold, scale)).encode())
    print(f"Saved the report in {out}", file=sys.stderr)


def export_layers(run: Path, out: Path, threshold: float | None, scale: str | None, overwrite: bool) -> None:
    from lma_explorer.exports.catalogue import exports_of

    if out.is_file():
        raise InputError(f"{out} is a file. Name a folder for the layers and figures.")
    saved = read_drawn_run(run)
    exports = exports_of(saved, threshold, scale=_checked_scale(saved, threshold, scale))
    if not overwrite and (taken := next((name for name in exports if (out / name).exists()), None)):
        raise InputError(f"{out / taken} exists. Choose another folder, or replace its files with --overwrite.")
    out.mkdir(parents=True, exist_ok=True)
    for name, export in exports.items():
        write_bytes(out / name, export.make())
    print_notes(["These come from quick fits, and so are approximate."] * saved.problem.analysis.is_quick)
    print(f"Saved {counted(len(exports), 'file')} in {out}", file=sys.stderr)


def write_figure(run: Path, out: Path, options: dict[str, Any], overwrite: bool) -> None:
    """`options` are those of `FigureOptions`, but for the format, which is the file's."""
    from lma_explorer.exports.figure import FigureOptions, figure_file

    if out.suffix.lower() not in _FIGURE_SUFFIXES:
        raise InputError(f"A figure is written as PNG, SVG or PDF, so {out.name} must end in .png, .svg or .pdf.")
    _check_output(out, out.suffix.lower(), overwrite)
    wanted = FigureOptions(format=out.suffix[1:].lower(), **options)
    saved = read_drawn_run(run)
    notes = notes_on_scale(saved.problem, wanted.threshold, wanted.scale)
    write_bytes(out, figure_file(saved, replace(wanted, scale=wanted.scale or "model"), notes))
    print_notes(notes + cautions_on(saved))
    print(f"Saved the figure in {out}", file=sys.stderr)


def _checked_scale(run: Run, threshold: float | None, scale: str | None) -> str:
    """Return the scale for a run's maps, having said what the threshold means on it."""
    units = units_of(run.problem, scale or "model")
    print_notes(notes_on_scale(run.problem, threshold, scale) + notes_on_threshold(run, threshold, units))
    return units.scale


def _check_output(out: Path, suffix: str, overwrite: bool) -> None:
    if out.is_dir() or not out.absolute().parent.is_dir():
        raise InputError(f"Cannot write {out}. Give a file's name, in a folder that exists.")
    if out.suffix.lower() != suffix:
        raise InputError(f"This is written as {suffix[1:].upper()}, so {out.name} must end in {suffix}.")
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists. Choose another name, or replace it with --overwrite.")
