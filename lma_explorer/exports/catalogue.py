"""The files that can be made of a run. Each is made only when it is asked for."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from lma_engine.arrays import Floats
from lma_engine.data.formula.contrasts import Covariates
from lma_engine.results.units import units_of
from lma_engine.runs.run import Run
from lma_engine.runs.storage.archive import zipped
from lma_engine.runs.storage.writing import as_csv
from lma_explorer.exports import layer_files
from lma_explorer.exports.figure import FigureOptions, figure_file
from lma_explorer.plots.contrast_table import ContrastTable
from lma_explorer.plots.effects import effect_names
from lma_explorer.plots.figures import Subject, figures_of
from lma_explorer.plots.layers import Reading

_WIDTH, _DPI = 200, 230


class Export(NamedTuple):
    label: str
    make: Callable[[], bytes]


def exports_of(
    run: Run, threshold: float | None = None, transect: Floats | None = None, scale: str = "model"
) -> dict[str, Export]:
    """Return the layers and the figures, by file name. `scale` names the units of the response and the threshold."""
    exports = layer_exports(run, threshold, scale)
    for name, figure in figures_of(Subject.of(run)).items():
        options = FigureOptions(name, threshold=threshold, scale=scale, width=_WIDTH, dpi=_DPI)
        exports[f"{name}.png"] = Export(figure.label, partial(figure_file, run, options, transect=transect))
    return exports


def layer_exports(run: Run, threshold: float | None, scale: str) -> dict[str, Export]:
    problem = run.problem
    units = units_of(problem, scale)
    reading = Reading(units, units.usual_threshold() if threshold is None else threshold)
    places = "nodes" if problem.geography.support == "points" else "areas"
    exports = {}
    if problem.geography.has_geometry:
        exports["layers.gpkg"] = Export("GeoPackage", partial(layer_files.geopackage, run, reading))
        has_field = any(model.field.spatial for model in problem.models.values())
        if has_field or effect_names(problem, mapped=True):
            exports["layers.tif"] = Export("GeoTIFF", partial(layer_files.geotiff, run, reading))
    exports["rows.csv"] = Export("CSV by row", lambda: as_csv(layer_files.rows_table(run)))
    exports[f"{places}.csv"] = Export(f"CSV by {places[:-1]}", lambda: as_csv(layer_files.node_table(run, reading)))
    exports["hot_spots.csv"] = Export("CSV of hot spots", lambda: as_csv(layer_files.hot_spots_table(run, reading)))
    if Covariates(problem.dataset.coding).names:
        contrasts = partial(ContrastTable.of, problem, run.fit.drawn())
        exports["covariates.csv"] = Export("CSV of covariates", lambda: as_csv(contrasts().as_frame()))
    if problem.terms:
        exports["effects.csv"] = Export("CSV of effects", lambda: as_csv(layer_files.effects_table(run)))
    return exports


def whole_run_exports(run: Run, folder: Path | None, threshold: float | None, scale: str) -> dict[str, Export]:
    """`folder` is where the run is kept, if it is."""

    def report() -> bytes:
        from lma_explorer.exports.report import report_of

        return report_of(run, threshold, scale).encode()

    def archive() -> bytes:
        if folder and not run.error:
            return zipped(folder)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            run.save(scratch)
            return zipped(Path(scratch))

    return {
        "report.html": Export("Report (HTML)", report),
        "run.zip": Export("Run folder (zip)", archive),
    }
