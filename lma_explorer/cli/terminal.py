"""Problems and fits, as they are printed. Results go to standard output, and notes to standard error."""

from rich import box
from rich.console import Console
from rich.table import Column, Table

from lma_engine.analysis.description import Analysis
from lma_engine.errors import counted, duration
from lma_engine.model.priors import is_term_key
from lma_engine.preparation.problem import Problem
from lma_engine.results.checks import run_checks
from lma_engine.results.comparison import Comparison
from lma_engine.results.folds import Folds
from lma_engine.results.posterior import Posterior
from lma_engine.results.tables import parameter_table, spike_table
from lma_engine.results.unseen_levels import unseen_level_notes
from lma_engine.runs.cost import expected_cost, long_fit_warning, quick_draws
from lma_engine.runs.execution.executors import tasks_at_once
from lma_engine.runs.execution.pool import default_workers
from lma_explorer.wording import (
    ERRORS_EXPLAINED,
    describe_lengths,
    describe_model,
    describe_prior,
    describe_space,
    number,
    parameter_value,
    score_lines,
)

_SPIKES_SHOWN = 3


def new_console(stderr: bool = False) -> Console:
    # Markup is off, since a column may well be named "depth [m]".
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    return console


def print_notes(notes: list[str]) -> None:
    for note in notes:
        new_console(stderr=True).print(f"Note: {note}", style="yellow", soft_wrap=True)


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
    lines["Sampler"] = _sampler(analysis)
    workers = default_workers(tasks_at_once(analysis))
    lines["Expect"] = describe_forecast(problem, workers)
    if folds:
        lines["Folds"] = str(folds)
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold")
    for label, text in lines.items():
        table.add_row(label, text)
    new_console().print(table)
    print_notes(problem.notes)
    if warning := long_fit_warning(problem, workers):
        print_notes([f"{warning} For that, add --method quick."])
    if folds:
        print_notes(unseen_level_notes(problem, folds))


def describe_forecast(problem: Problem, workers: int, folds: int = 0) -> str:
    cost = expected_cost(problem, workers, folds)
    forecast = f"roughly {duration(cost.seconds)}, and {number(cost.bytes / 1e9, 1)} GB of memory"
    return forecast + ", for approximate results" * problem.analysis.is_quick


def _sampler(analysis: Analysis) -> str:
    if analysis.is_quick:
        return f"quick: an approximation, and {counted(quick_draws(analysis), 'independent draw')} from it"
    length = f"{analysis.draws:,} draws" if analysis.draws else f"draws until converged, up to {analysis.max_draws:,}"
    return f"{analysis.method}: {counted(analysis.chains, 'chain')}, {analysis.warmup:,} warm-up, then {length}"


def _terms(problem: Problem) -> str:
    """Return each term, with the priors on its parameters under it. Every model has the same."""
    priors = next(iter(problem.models.values())).priors
    lines = []
    for term in problem.terms:
        lines.append(f"{term.name}: {term.label.lower()}, with {counted(term.size, 'coefficient')}")
        lines += [f"  {priors[name].text}. {describe_prior(priors[name], problem)}" for name in term.parameter_names]
    return "\n".join(lines)


def print_comparison(comparison: Comparison) -> None:
    console, (headings, *lines) = new_console(), score_lines(comparison)
    title = "Approximate cross-validation" if comparison.is_approximate else "Cross-validation"
    console.print(f"\n{title}: {comparison.folds}. Lower is better, but for coverage.", style="bold")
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
    console = new_console()
    if posteriors[0].problem.terms:
        console.print("\nThe terms' parameters", style="bold")
        console.print(_meanings(posteriors[0].problem))
    for posterior in posteriors:
        size = f"{counted(len(posterior.chains), 'chain')} of {counted(posterior.draws_per_chain, 'draw')}"
        if posterior.is_approximate:
            size = f"an approximate quick fit, {counted(len(posterior.chains) * posterior.draws_per_chain, 'draw')}"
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
    of_chains = () if posterior.is_approximate else ("ESS", "R-hat")
    for heading in ("mean", "sd", "2.5%", "median", "97.5%", *of_chains):
        table.add_column(heading, justify="right", no_wrap=True)
    for position, (name, line) in enumerate(parameter_table(posterior).iterrows()):
        parameter = posterior.model.parameters.get(str(name))
        values = [parameter_value(line[column], parameter) for column in ("mean", "sd", "q025", "median", "q975")]
        if posterior.is_approximate:
            table.add_row(str(name) + " (fixed)" * (position not in posterior.varying), *values)
            continue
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
