"""What the command line prints. Results go to standard output; notes and progress go to standard error."""

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from lma_engine.errors import counted
from lma_engine.problem import Problem
from lma_engine.results.posterior import Posterior
from lma_engine.results.tables import parameter_table, spike_table
from lma_engine.runs.job import Job
from lma_engine.sampling.kernels import are_compiled
from lma_explorer.wording import describe_model, describe_progress, describe_space, number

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


def print_problem(problem: Problem) -> None:
    facts, analysis = problem.facts(), problem.analysis
    lines = {
        "Data": f"{problem.geography.table.name}: {facts['rows']:,} rows, {facts['rows_used']:,} fitted",
        "Space": f"{facts['support']}: {describe_space(problem.geography)}",
        "Formula": analysis.formula,
        "Model": describe_model(problem),
        "Means": ", ".join(
            f"{name} = {number(mean, 4)}" for name, mean in facts["means"].items() if name != "Intercept"
        ),
    }
    for model in problem.models.values():
        lines[f"{model.field.label} priors"] = "\n".join(prior.text for prior in model.priors.values())
    lines["Coefficients"] = f"beta ~ {analysis.priors['beta']}"
    length = f"{analysis.draws:,} draws" if analysis.draws else f"draws until converged, up to {analysis.max_draws:,}"
    lines["Sampler"] = (
        f"{analysis.method}: {counted(analysis.chains, 'chain')}, {analysis.warmup:,} warm-up, then {length}"
    )
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold")
    for label, text in lines.items():
        table.add_row(label, text)
    _console().print(table)
    print_notes(problem.notes)


def watch(job: Job) -> bool:
    """Show a bar for each model until the job ends. Return whether Ctrl-C ended it."""
    console, models = _console(stderr=True), job.problem.models
    columns = (
        TextColumn("{task.description:<8}"),
        BarColumn(24),
        TimeElapsedColumn(),
        TextColumn("{task.fields[status]}"),
    )
    with Progress(*columns, console=console) as bars:
        tasks = {field: bars.add_task(model.field.label, status="") for field, model in models.items()}
        logged = dict.fromkeys(models, "")
        try:
            while True:
                ended = job.wait(0.1)
                for field, task in tasks.items():
                    progress = job.progress(field)
                    status = describe_progress(progress, are_compiled())
                    # A full bar would stop its clock, though more draws may follow.
                    done = progress.done - (progress.phase != "finished") * (progress.done == progress.planned)
                    bars.update(task, completed=done, total=progress.planned, status=status)
                    if not console.is_terminal and status != logged[field] and not ended:
                        console.print(f"{models[field].field.label}: {status}")
                        logged[field] = status
                if ended:
                    return False
        except KeyboardInterrupt:
            job.stop()
            job.wait()
            return True


def print_results(posteriors: list[Posterior]) -> None:
    console = _console()
    for posterior in posteriors:
        size = f"{counted(len(posterior.chains), 'chain')} of {counted(posterior.draws_per_chain, 'draw')}"
        console.print(f"\n{posterior.model.field.label}: {size}, {posterior.cpu_seconds:.1f} s of CPU", style="bold")
        console.print(_parameters(posterior))
        if len(posterior.model.operator.sites):
            console.print(f"Strongest spikes: {_spikes(posterior)}", soft_wrap=True)
        for line in posterior.cautions or [posterior.diagnostics.verdict()]:
            console.print(line, style="bold red" if posterior.cautions else "green", soft_wrap=True)


def _parameters(posterior: Posterior) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    table.add_column("", overflow="fold")
    for heading in ("mean", "sd", "2.5%", "median", "97.5%", "ESS", "R-hat"):
        table.add_column(heading, justify="right", no_wrap=True)
    for position, (name, line) in enumerate(parameter_table(posterior).iterrows()):
        values = [number(line[column]) for column in ("mean", "sd", "q025", "median", "q975")]
        checks = [number(min(line["ess_bulk"], line["ess_tail"]), 1), f"{line['r_hat']:.3f}"]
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
        + (f"in {spike['area']}" if "area" in spike else f"at ({number(spike['x'], 6)}, {number(spike['y'], 6)})")
        for spike in spike_table(posterior, _SPIKES_SHOWN).to_dict("records")
    )
