"""The command line. Imports wait until a command needs them, so that it starts quickly."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from lma_engine.errors import InputError, SamplingError

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130
_COMMANDS = ("serve", "check", "fit", "cv", "predict")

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
    from lma_engine.results.folds import make_folds
    from lma_explorer.terminal import print_problem

    problem = prepare(Analysis.from_toml(analysis))
    folds = make_folds(problem) if problem.analysis.folds or problem.analysis.by else None
    if as_json:
        print(json.dumps(problem.facts(), indent=2))
    else:
        print_problem(problem, folds)


@app.command("fit", help="Fit the models, and write a run folder. Options take the place of the file's settings.")
@app.command("cv", help="Fit the models, and cross-validate them to say which predicts better.")
def sample(
    context: typer.Context,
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
    from lma_engine.analysis import Analysis
    from lma_engine.runs.pool import WorkerPool, default_workers

    options = {"fields": fields, "chains": chains, "warmup": warmup, "draws": draws, "seed": seed}
    wanted = Analysis.from_toml(analysis).replace(**{key: value for key, value in options.items() if value is not None})
    # The workers load their compiled code while this process reads the data.
    with WorkerPool(workers or default_workers(wanted.chains * len(wanted.fields))) as pool:
        from lma_explorer import commands

        if commands.sample(wanted, pool, out, overwrite, cross_validate=context.info_name == "cv"):
            raise typer.Exit(INTERRUPTED)


@app.command()
def predict(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.", show_default=False)],
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="The table to write.", show_default=False)],
    rows: Annotated[Path | None, typer.Argument(metavar="[NEW_ROWS]", help="If absent, the run's own rows.")] = None,
    grid: Annotated[float | None, typer.Option(metavar="SPACING", help="Predict on a grid over the sites.")] = None,
    threshold: Annotated[float | None, typer.Option(help="Add the chance that a new response is above this.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
) -> None:
    """Predict new responses from a run, with 95% intervals."""
    from lma_explorer.commands import predict_rows

    predict_rows(run, rows, out, grid, threshold, overwrite)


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
