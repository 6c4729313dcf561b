"""The files that can be made of a run. Each is made only when it is asked for."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from lma_engine.arrays import Floats
from lma_engine.results.layers import usual_threshold
from lma_engine.runs.run import Run
from lma_engine.runs.storage.archive import zipped
from lma_engine.runs.storage.writing import as_csv
from lma_explorer.exports.layer_files import effects_table, geopackage, geotiff, node_table, rows_table
from lma_explorer.plots.effects import effect_names


class Export(NamedTuple):
    group: str
    label: str
    make: Callable[[], bytes]


def exports_of(run: Run, threshold: float | None = None, transect: Floats | None = None) -> dict[str, Export]:
    """Return the layers and the figures, by file name."""
    from lma_explorer.plots.figures import figures_of

    threshold = usual_threshold(run.problem) if threshold is None else threshold
    places = "nodes" if run.problem.geography.support == "points" else "areas"

    def csv_of(table: Callable[[Run, float], pd.DataFrame]) -> Callable[[], bytes]:
        return lambda: as_csv(table(run, threshold))

    exports = {}
    if run.problem.geography.has_geometry:
        exports["layers.gpkg"] = Export("layers", "GeoPackage", partial(geopackage, run, threshold))
        has_field = any(model.field.spatial for model in run.problem.models.values())
        if has_field or effect_names(run.problem, mapped=True):
            exports["layers.tif"] = Export("layers", "GeoTIFF", partial(geotiff, run, threshold))
    exports["rows.csv"] = Export("layers", "CSV by row", csv_of(rows_table))
    exports[f"{places}.csv"] = Export("layers", f"CSV by {places[:-1]}", csv_of(node_table))
    if run.problem.terms:
        exports["effects.csv"] = Export("layers", "CSV of effects", lambda: as_csv(effects_table(run)))
    figures = figures_of(run, threshold, transect)
    return exports | {f"{name}.png": Export("figures", each.label, each.png) for name, each in figures.items()}


def whole_run_exports(run: Run, folder: Path | None, threshold: float | None) -> dict[str, Export]:
    """`folder` is where the run is kept, if it is."""

    def report() -> bytes:
        from lma_explorer.exports.report import report_of

        return report_of(run, threshold).encode()

    def archive() -> bytes:
        if folder and not run.error:
            return zipped(folder)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            run.save(scratch)
            return zipped(Path(scratch))

    return {
        "report.html": Export("run", "Report (HTML)", report),
        "run.zip": Export("run", "Run folder (zip)", archive),
    }
