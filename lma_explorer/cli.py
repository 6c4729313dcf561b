"""The command line. Imports wait until a command needs them, so that it starts quickly."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from lma_engine.errors import InputError, SamplingError

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130
_COMMANDS = ("serve", "check", "fit")

app = typer.Typer(
    help="Compare Gaussian (GRF) and heavy-tailed (LMA) spatial fields. With no command, open the app.",
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

AnalysisFile = Annotated[Path, typer.Argument(metavar="ANALYSIS.toml", help="The analysis file.", show_default=False)]


@app.command()
def serve(
    analysis: Annotated[Path | None, typer.Argument(metavar="[ANALYSIS.toml]", help="Open on this analysis.")] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="5006, or a free one if that is taken.")] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Print the address, and open nothing.")] = False,
) -> None:
    """Open the app in a browser."""
    from lma_explorer.server import serve_app

    serve_app(analysis, port, open_browser=not no_browser)


@app.command()
def check(
    analysis: AnalysisFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for other programs.")] = False,
) -> None:
    """Show what was understood of an analysis. Nothing is sampled."""
    from lma_engine.analysis import Analysis
    from lma_engine.problem import prepare
    from lma_explorer.terminal import print_problem

    problem = prepare(Analysis.from_toml(analysis))
    if as_json:
        print(json.dumps(problem.facts(), indent=2))
    else:
        print_problem(problem)


@app.command()
def fit(
    analysis: AnalysisFile,
    out: Annotated[Path, typer.Option(metavar="RUN", help="The folder to write.", show_default=False)],
    fields: Annotated[str | None, typer.Option(help="Any of grf, lma, nig and none, with commas.")] = None,
    chains: Annotated[int | None, typer.Option(help="The number of chains.")] = None,
    warmup: Annotated[int | None, typer.Option(help="Warm-up iterations per chain.")] = None,
    draws: Annotated[int | None, typer.Option(help="Draws per chain. If absent, draw until converged.")] = None,
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same draws.")] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Worker processes. One per core if absent.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a run that is already in RUN.")] = False,
) -> None:
    """Fit the models, and write a run folder. Options take the place of the analysis file's settings."""
    from lma_engine.analysis import Analysis
    from lma_engine.runs.pool import WorkerPool, default_workers

    options = {"fields": fields, "chains": chains, "warmup": warmup, "draws": draws, "seed": seed}
    wanted = Analysis.from_toml(analysis).replace(**{key: value for key, value in options.items() if value is not None})
    # The workers load their compiled code while this process reads the data.
    with WorkerPool(workers or default_workers(wanted.chains * len(wanted.fields))) as pool:
        from lma_engine.problem import prepare
        from lma_engine.runs.folder import check_destination, write_run
        from lma_engine.runs.job import Job
        from lma_explorer.terminal import print_notes, print_results, watch

        check_destination(out, overwrite)
        problem = prepare(wanted)
        print_notes(problem.notes)
        job = Job(problem, pool)
        interrupted = watch(job)
    posteriors = {field: job.posterior(field) for field in wanted.fields}
    complete = not (interrupted or job.error)
    if drawn := {field: posterior for field, posterior in posteriors.items() if posterior.draws_per_chain}:
        print_results(list(drawn.values()))
        write_run(out, problem, drawn, overwrite)
        print(f"{'Saved the run' if complete else 'Saved the draws so far'} in {out}", file=sys.stderr)
    if job.error:
        raise job.error
    if interrupted:
        print("Stopped." if drawn else "Stopped in warm-up, so there were no draws to save.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED)


def main() -> None:
    arguments = sys.argv[1:]
    first = arguments[0] if arguments else "--"
    is_serve_argument = first.startswith("-") or first.lower().endswith(".toml") or Path(first).exists()
    if is_serve_argument and first not in (*_COMMANDS, "-h", "--help"):
        arguments.insert(0, "serve")
    try:
        app(arguments, prog_name="lma-explorer")
    except (InputError, SamplingError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
