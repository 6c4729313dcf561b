"""What the command line prints. Results go to standard output; notes and progress go to standard error."""

import re

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Column, Table

from lma_engine.errors import counted
from lma_engine.model.priors import is_term_key
from lma_engine.preparation.problem import Problem
from lma_engine.results.checks import run_checks
from lma_engine.results.comparison import Comparison
from lma_engine.results.folds import Folds
from lma_engine.results.posterior import Posterior
from lma_engine.results.tables import parameter_table, spike_table
from lma_engine.results.unseen_levels import unseen_level_notes
from lma_engine.runs.execution.pool import default_workers
from lma_engine.runs.run import Run
from lma_explorer.wording import (
    ERRORS_EXPLAINED,
    describe_cost,
    describe_diagnostics,
    describe_lengths,
    describe_model,
    describe_prior,
    describe_progress,
    describe_space,
    number,
    parameter_value,
    score_lines,
)

_SPIKES_SHOWN = 3


def _console(stderr: bool = False) -> Console:
    # Markup is off, since a column may well be named "depth [m]".
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    return console


def print_notes(notes: list[str]) -> None:
    for note in notes:
        _console(stderr=True).print(f"Note: {note}", style="yellow", soft_wrap=True)


def print_problem(problem: Problem, folds: Folds | None) -> None:
    facts, analysis = problem.facts(), problem.analysis
    lines = {
        "Data": f"{problem.geography.table.name}: {facts['rows']:,} rows, {facts['rows_used']:,} fitted",
        "Space": f"{facts['support']}: {describe_space(problem.geography)}",
    }
    if "projection" in facts:
        lines["Projection"] = facts["projection"]
    if "unit" in facts:
        lines["Unit of length"] = describe_lengths(problem.geography.places.plane)
    lines |= {
        "Formula": analysis.formula,
        "Model": describe_model(problem),
        "Means": ", ".join(
            f"{name} = {number(mean, 4)}" for name, mean in facts["means"].items() if name != "Intercept"
        ),
    }
    if problem.terms:
        lines["Terms"] = _terms(problem)
    for model in problem.models.values():
        own = [prior.text for name, prior in model.priors.items() if not is_term_key(name)]
        lines[f"{model.field.label} priors"] = "\n".join(own)
    lines["Coefficients"] = f"beta ~ {analysis.priors['beta']}"
    length = f"{analysis.draws:,} draws" if analysis.draws else f"draws until converged, up to {analysis.max_draws:,}"
    lines["Sampler"] = (
        f"{analysis.method}: {counted(analysis.chains, 'chain')}, {analysis.warmup:,} warm-up, then {length}"
    )
    lines["Expect"] = describe_cost(problem, default_workers(analysis.chains * len(analysis.fields)))
    if folds:
        lines["Folds"] = str(folds)
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold")
    for label, text in lines.items():
        table.add_row(label, text)
    _console().print(table)
    print_notes(problem.notes)
    if folds:
        print_notes(unseen_level_notes(problem, folds))


def _terms(problem: Problem) -> str:
    """Return each term, with the priors on its parameters under it. Every model has the same."""
    priors = next(iter(problem.models.values())).priors
    lines = []
    for term in problem.terms:
        lines.append(f"{term.name}: {term.label.lower()}, with {counted(term.size, 'coefficient')}")
        lines += [f"  {priors[name].text}. {describe_prior(priors[name], problem)}" for name in term.parameter_names]
    return "\n".join(lines)


def watch(run: Run) -> bool:
    """Show a bar for each model, and one for the folds, until all ends. Return whether Ctrl-C ended it."""
    console = _console(stderr=True)
    fit = run.fit
    folds = run.folds_job
    columns = (
        TextColumn("{task.description:<8}"),
        BarColumn(24),
        TimeElapsedColumn(),
        TextColumn("{task.fields[status]}"),
    )
    bars, tasks = Progress(*columns, console=console), dict[str, TaskID]()

    def show(label: str, done: int, total: int, status: str) -> None:
        if label not in tasks:
            tasks[label] = bars.add_task(label, status="")
        # A log file gets a line for each stage, since it cannot show a bar that moves.
        stage, old_stage = (re.split(r"[.:]", text)[0] for text in (status, bars.tasks[tasks[label]].fields["status"]))
        if not console.is_terminal and stage != old_stage:
            console.print(f"{label}: {status}")
        bars.update(tasks[label], completed=done, total=total, status=status)

    def tick() -> None:
        for field, model in fit.problem.models.items():
            progress = run.progress(field)
            # A full bar would stop its clock, though more draws may follow.
            done = progress.done if progress.phase == "finished" else min(progress.done, progress.planned - 1)
            status = describe_progress(progress, run.executor.obstacle if run.executor else "")
            figures = describe_diagnostics(progress.diagnostics)
            show(model.field.label, done, progress.planned, f"{status}. {figures}" if figures else status)
        if folds and not fit.running:
            show("Folds", scored := len(folds.comparison.scored), len(folds.folds), f"{scored} of {folds.folds}")

    with bars:
        return run.follow(tick)


def print_comparison(comparison: Comparison) -> None:
    console, (headings, *lines) = _console(), score_lines(comparison)
    console.print(f"\nCross-validation: {comparison.folds}. Lower is better, but for coverage.", style="bold")
    table = Table(
        *(Column(text, justify="right" if text else "left") for text in headings), box=box.SIMPLE_HEAD, show_edge=False
    )
    for line in lines:
        table.add_row(*line)
    console.print(table)
    console.print(ERRORS_EXPLAINED, style="dim", soft_wrap=True)
    for caution in comparison.cautions:
        console.print(caution, style="yellow", soft_wrap=True)
    console.print(comparison.verdict, style="bold", soft_wrap=True)


def print_results(posteriors: list[Posterior]) -> None:
    console = _console()
    if posteriors[0].problem.terms:
        console.print("\nThe terms' parameters", style="bold")
        console.print(_meanings(posteriors[0].problem))
    for posterior in posteriors:
        size = f"{counted(len(posterior.chains), 'chain')} of {counted(posterior.draws_per_chain, 'draw')}"
        console.print(f"\n{posterior.model.field.label}: {size}, {posterior.cpu_seconds:.1f} s of CPU", style="bold")
        console.print(_parameters(posterior))
        if len(posterior.model.operator.spike_nodes):
            console.print(f"Strongest spikes: {_spikes(posterior)}", soft_wrap=True)
        convergence, *others = run_checks(posterior)
        console.print(convergence.text, style="green" if convergence.passed else "bold red", soft_wrap=True)
        for check in others:
            if not check.passed:
                console.print(f"{check.name}: {check.text}", style="yellow", soft_wrap=True)


def _meanings(problem: Problem) -> Table:
    table = Table.grid(padding=(0, 3), pad_edge=False)
    for term in problem.terms:
        for name in term.parameter_names:
            table.add_row(f" {name}", problem.parameters[name].label)
    return table


def _parameters(posterior: Posterior) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    table.add_column("", overflow="fold")
    for heading in ("mean", "sd", "2.5%", "median", "97.5%", "ESS", "R-hat"):
        table.add_column(heading, justify="right", no_wrap=True)
    for position, (name, line) in enumerate(parameter_table(posterior).iterrows()):
        parameter = posterior.model.parameters.get(str(name))
        values = [parameter_value(line[column], parameter) for column in ("mean", "sd", "q025", "median", "q975")]
        checks = [number(min(line["ess_bulk"], line["ess_tail"]), 1), f"{line['r_hat']:.3f}".replace("nan", "–")]
        table.add_row(
            str(name) + ("" if line["converged"] else " (!)"),
            *values,
            *(checks if position in posterior.varying else ["fixed", ""]),
            style=None if line["converged"] else "red",
        )
    return table


def _spikes(posterior: Posterior) -> str:
    return "; ".join(
        f"z = {spike['z']:.1f} "
        + (f"in {spike['area']}" if "area" in spike else f"at ({spike['x']:.7g}, {spike['y']:.7g})")
        for spike in spike_table(posterior, _SPIKES_SHOWN).to_dict("records")
    )
