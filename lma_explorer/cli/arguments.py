"""The command line. Imports wait until a command needs them, so that it starts quickly."""

import atexit
import gc
import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from lma_engine.errors import InputError, SamplingError
from lma_explorer.cli.output_encoding import spell_out_what_cannot_be_encoded

BAD_INPUT = 2
FAILED = 1
INTERRUPTED = 130
_FIRST_WORKERS = 2
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_COMMANDS = ("serve", "check", "fit", "cv", "compare", "predict", "hot-spots", "effects", "report", "export", "figure")

app = typer.Typer(
    help="Compare Gaussian (GRF) and heavy-tailed (LMA) spatial fields. With no command, open the app.",
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

AnalysisFile = Annotated[Path, typer.Argument(metavar="ANALYSIS.toml", help="The analysis file.", show_default=False)]
RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder, or a zip of one.", show_default=False)]
Workers = Annotated[int | None, typer.Option(min=1, help="Worker processes. One per core if absent.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run the chains on this Dask cluster.")]
Method = Annotated[
    str | None,
    typer.Option(help="collapsed (exact chains), quick (approximate, in seconds) or gibbs (the paper's sampler)."),
]
Threshold = Annotated[float | None, typer.Option(help="For the chance that the fitted response is above it.")]
Scale = Annotated[
    str | None,
    typer.Option(help="Of values and the threshold: model (the default), original, relative, per_1000 or per_100000."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for other programs.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what is already there.")]


@app.command()
def serve(
    start: Annotated[
        Path | None, typer.Argument(metavar="[ANALYSIS.toml | RUN]", help="Open on this analysis, or this run.")
    ] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="5006, or a free one if that is taken.")] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Print the address, and open nothing.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Open the app in a browser."""
    from lma_explorer.cli.serve import serve_app

    serve_app(start, port, not no_browser, workers, scheduler)


@app.command()
def check(analysis: AnalysisFile, method: Method = None, as_json: AsJson = False) -> None:
    """Show what was understood of an analysis. Nothing is sampled."""
    from lma_engine.analysis.description import Analysis
    from lma_engine.preparation.problem import prepare
    from lma_engine.results.folds import make_folds
    from lma_explorer.cli.terminal import print_problem

    wanted = Analysis.from_toml(analysis)
    problem = prepare(wanted if method is None else wanted.replace(method=method))
    folds = make_folds(problem) if problem.analysis.folds or problem.analysis.by else None
    if as_json:
        print(json.dumps(problem.facts(), indent=2))
    else:
        print_problem(problem, folds)


@app.command(
    "fit",
    help="Fit the models, say if the tails are heavy, and save the run. Options take the place of the file's settings.",
)
@app.command("cv", help="Fit the models, and cross-validate them to say which predicts better.")
def sample(
    context: typer.Context,
    analysis: AnalysisFile,
    out: Annotated[Path, typer.Option(metavar="RUN", help="The folder to write.", show_default=False)],
    fields: Annotated[str | None, typer.Option(help="Any of grf, lma, nig and none, with commas.")] = None,
    method: Method = None,
    chains: Annotated[int | None, typer.Option(help="The number of chains.")] = None,
    warmup: Annotated[int | None, typer.Option(help="Warm-up iterations per chain.")] = None,
    draws: Annotated[int | None, typer.Option(help="Draws per chain. If absent, draw until converged.")] = None,
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same draws.")] = None,
    refine_mesh: Annotated[
        bool, typer.Option("--refine-mesh", help="Fit on the mesh that the check of the mesh advises.")
    ] = False,
    heavy_errors: Annotated[
        bool, typer.Option("--heavy-errors", help="Is it the field, or bad measurements? Fit heavier errors too.")
    ] = False,
    power: Annotated[
        bool, typer.Option("--power", help="Could these data have told? Simulate from both models, and refit.")
    ] = False,
    repeats: Annotated[int | None, typer.Option(help="Data sets from each model, for --power. 20 if absent.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in RUN; --draws can add more.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a run that is already in RUN.")] = False,
) -> None:
    from lma_engine.runs.execution.executors import executor_for, tasks_at_once
    from lma_engine.runs.execution.pool import WorkerPool, default_workers

    options = {"fields": fields, "method": method, "chains": chains, "warmup": warmup, "draws": draws, "seed": seed}
    options = {key: value for key, value in options.items() if value is not None}
    cross_validate = context.info_name == "cv"
    power = power or repeats is not None
    # The first workers load their compiled code while this process imports its own, and reads the data.
    with executor_for(_FIRST_WORKERS, workers, scheduler) as executor:
        from lma_engine.analysis.description import Analysis

        wanted = Analysis.from_toml(analysis).replace(**options)
        if workers is None and isinstance(executor, WorkerPool):
            executor.grow_to(default_workers(tasks_at_once(wanted, refits=cross_validate or power)))

        from lma_engine.runs.follow_ups.power import USUAL_REPEATS
        from lma_explorer.cli import commands
        from lma_explorer.cli.follow_ups import FollowUps

        if refine_mesh:
            from lma_explorer.cli.refinement import with_mesh_refined

            wanted = with_mesh_refined(wanted, analysis, executor, out, overwrite, resume)
        wanted = commands.as_resumed(wanted, out, options) if resume else wanted
        follow_ups = FollowUps(heavy_errors, power, USUAL_REPEATS if repeats is None else repeats)
        if commands.sample(wanted, executor, out, cross_validate, overwrite, resume, follow_ups):
            raise typer.Exit(INTERRUPTED)


@app.command()
def compare(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Run folders, or zips.", show_default=False)],
    as_json: AsJson = False,
) -> None:
    """Rank the models of runs of the same rows, by evidence and by leave-one-out."""
    from lma_explorer.cli.commands import compare_runs

    compare_runs(runs, as_json)


@app.command()
def predict(
    run: RunFolder,
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="The table to write.", show_default=False)],
    rows: Annotated[Path | None, typer.Argument(metavar="[NEW_ROWS]", help="If absent, the run's own rows.")] = None,
    grid: Annotated[float | None, typer.Option(metavar="SPACING", help="Predict on a grid over the sites.")] = None,
    threshold: Annotated[float | None, typer.Option(help="Add the chance that a new response is above this.")] = None,
    scale: Annotated[
        str | None, typer.Option(help="original undoes a transform, for the quantiles and the threshold; or model.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Predict new responses from a run, with 95% intervals. Rows that have the response are scored."""
    from lma_explorer.cli.commands import predict_rows

    predict_rows(run, rows, out, grid, threshold, scale, overwrite)


@app.command()
def hot_spots(
    run: RunFolder,
    threshold: Threshold = None,
    scale: Scale = None,
    most: Annotated[int, typer.Option(min=1, help="The number of places to print.")] = 10,
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write every place to this table.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Rank the areas or sites by their chance of passing a threshold, with their fitted values, risks or rates."""
    from lma_explorer.cli.commands import list_hot_spots

    list_hot_spots(run, out, threshold, scale, most, overwrite)


@app.command()
def effects(
    run: RunFolder,
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write the table too.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Show the covariates' effects: as rate or odds ratios, where the model has them."""
    from lma_explorer.cli.commands import list_effects

    list_effects(run, out, overwrite)


@app.command()
def report(
    run: RunFolder,
    out: Annotated[Path | None, typer.Option(metavar="FILE.html", help="RUN/report.html if absent.")] = None,
    threshold: Threshold = None,
    scale: Scale = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a run's report, as one HTML file that works offline."""
    from lma_explorer.cli.commands import write_report

    write_report(run, out, threshold, scale, overwrite)


@app.command()
def export(
    run: RunFolder,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="The folder to write in.", show_default=False)],
    threshold: Threshold = None,
    scale: Scale = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a run's layers as GeoPackage, GeoTIFF and CSV, and its figures as PNG."""
    from lma_explorer.cli.commands import export_layers

    export_layers(run, out, threshold, scale, overwrite)


@app.command()
def figure(
    run: RunFolder,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Ends in .png, .svg or .pdf.", show_default=False)],
    layer: Annotated[str, typer.Option(help="Such as field, sd, fitted, exceedance, residuals or spikes.")] = "field",
    fields: Annotated[str | None, typer.Option(help="The models to draw, with commas. All if absent.")] = None,
    threshold: Threshold = None,
    scale: Scale = None,
    width: Annotated[float | None, typer.Option(help="In millimetres. 170 if absent.")] = None,
    height: Annotated[float | None, typer.Option(help="In millimetres. It suits the map if absent.")] = None,
    dpi: Annotated[int | None, typer.Option(help="Pixels an inch. 300 if absent.")] = None,
    title: Annotated[str | None, typer.Option(help="A title above the figure.")] = None,
    palette: Annotated[str | None, typer.Option(help="Such as viridis. The layer's own if absent.")] = None,
    low: Annotated[float | None, typer.Option(help="The value at the foot of the colour scale.")] = None,
    high: Annotated[float | None, typer.Option(help="The value at its head.")] = None,
    spacing: Annotated[str | None, typer.Option(help="Of the colours: linear, log or quantile.")] = None,
    no_scale_bar: Annotated[bool, typer.Option("--no-scale-bar", help="Leave out the scale bar.")] = False,
    no_coordinates: Annotated[bool, typer.Option("--no-coordinates", help="Leave out the axes' labels.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Draw one figure of a run, for a paper."""
    from lma_explorer.cli.commands import write_figure

    options = {
        "layer": layer,
        "models": fields and tuple(name.strip().lower() for name in fields.split(",")),
        "threshold": threshold,
        "scale": scale,
        "width": width,
        "height": height,
        "dpi": dpi,
        "title": title,
        "palette": palette,
        "low": low,
        "high": high,
        "spacing": spacing,
        "scale_bar": not no_scale_bar,
        "coordinates": not no_coordinates,
    }
    write_figure(run, out, {key: value for key, value in options.items() if value is not None}, overwrite)


def _collect_seldom() -> None:
    """Imports make a million objects that live to the end. Walking them would take a fifth of a small fit's time."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def main() -> None:
    spell_out_what_cannot_be_encoded()
    arguments = sys.argv[1:]
    first = arguments[0] if arguments else "--"
    is_serve_argument = first.startswith("-") or first.lower().endswith(".toml") or Path(first).exists()
    if is_serve_argument and first not in (*_COMMANDS, "-h", "--help"):
        arguments.insert(0, "serve")
    if arguments[0] != "serve":
        _collect_seldom()
    try:
        app(arguments, prog_name="lma-explorer")
    except (InputError, SamplingError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
