"""Fits as HoloViews objects, to show in a notebook or to overlay with one's own.

Each function takes a `Fits`, one `Fit` or a `CrossValidation`. One panel comes back as an `Overlay`, and several as a
`Layout`. Maps of data with a CRS are made of GeoViews elements. All have options for Bokeh and for Matplotlib.
"""

import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import holoviews as hv

from lma_engine.analysis.validation import FilePath, check_whole
from lma_engine.errors import InputError
from lma_engine.interface.cross_validation import CrossValidation
from lma_engine.interface.fit import Fit, Fits
from lma_engine.runs.storage.writing import write_bytes
from lma_explorer.exports.figure_options import FigureOptions
from lma_explorer.plot.charts import Charts
from lma_explorer.plot.drawings import drawing_of, notes_on, printed
from lma_explorer.plot.effect_charts import effect_curves
from lma_explorer.plot.maps import Maps
from lma_explorer.plot.parameter_charts import estimate_charts, trace_charts
from lma_explorer.plots.effects import effect_names
from lma_explorer.plots.figures import EFFECT_MAP, Subject
from lma_explorer.plots.palettes import Spacing

__all__ = ["effects", "estimates", "field", "mesh", "save", "spikes", "traces"]

type Fitted = Fits | Fit | CrossValidation


def field(
    fits: Fitted,
    layer: str = "field",
    *,
    scale: str | None = None,
    threshold: float | None = None,
    palette: str | None = None,
    low: float | None = None,
    high: float | None = None,
    spacing: Spacing | None = None,
) -> Any:
    """Map each model, on one colour scale.

    `layer` can also be "sd", "fitted", "exceedance", "residuals", "difference" or "data". `scale` is the units of the
    response and of the `threshold`: by default those that were measured, or relative risk for a rare event.
    `spacing` is "linear", "log" or "quantile", and `low` and `high` are the ends of the colour scale.
    """
    colours: dict[str, Any] = {"palette": palette, "low": low, "high": high, "spacing": spacing}
    options = FigureOptions(layer, scale=scale, threshold=threshold, **colours)
    return _shown(_with_warnings(drawing_of(_subject(fits), options)))


def spikes(fits: Fitted, most: int = 5) -> Any:
    """Map each model's spike sizes. The `most` strongest are numbered, in the order of `Fit.spikes`."""
    check_whole("most", most, 0, 100)
    return _shown(drawing_of(_subject(fits), FigureOptions("spikes"), numbered_spikes=most))


def mesh(fits: Fitted) -> Any:
    """Map the mesh with its sites, or the areas with their links."""
    subject = _subject(fits)
    return _shown(Maps(subject.problem.geography, {"mesh": ""}))


def traces(fits: Fitted, names: str | Sequence[str] | None = None) -> Any:
    """Chart each chain's draws: of the main parameters, or of those named as in `Fit.summary`."""
    return _shown(trace_charts(_subject(fits).posteriors, _listed(names)))


def estimates(fits: Fitted, names: str | Sequence[str] | None = None) -> Any:
    """Chart each model's median and 95% interval: of every parameter, or of those named as in `Fit.summary`."""
    return _shown(_with_warnings(estimate_charts(_subject(fits).posteriors, _listed(names))))


def effects(fits: Fitted, names: str | Sequence[str] | None = None) -> Any:
    """Chart the effect of every covariate and term, or of those named, as ratios where the model has them.

    A slope that varies in space, such as "spatial(depth)", is mapped when it is named alone.
    """
    subject = _subject(fits)
    wanted = _listed(names)
    mapped = effect_names(subject.problem, mapped=True)
    if len(wanted) == 1 and wanted[0] in mapped:
        return _shown(drawing_of(subject, FigureOptions(f"{EFFECT_MAP}{mapped.index(wanted[0]) + 1}")))
    return _shown(effect_curves(subject.posteriors, wanted))


def save(fits: Fitted, path: FilePath, layer: str = "field", **options: Any) -> None:
    """Write a figure for a paper, as PNG, SVG or PDF by the path's suffix.

    The options are those of `field`, and `width` and `height` in mm, `dpi`, `title`, `scale_bar` and `coordinates`.
    """
    chosen = FigureOptions(layer, format=Path(path).suffix.removeprefix("."), **options)
    if not Path(path).absolute().parent.is_dir():
        raise InputError(f"Cannot write {path}. Give a file's name, in a folder that exists.")
    write_bytes(Path(path), printed(_with_warnings(drawing_of(_subject(fits), chosen)), chosen))


def _subject(fits: object) -> Subject:
    if isinstance(fits, CrossValidation):
        fits = fits.fits
    if isinstance(fits, Fits):
        return Subject.of(fits._run)
    if isinstance(fits, Fit):
        return Subject(fits._posterior.problem, {fits._posterior.model.field.name: fits._posterior})
    raise InputError(f"A plot is of what fit or open_run returns, and not of a {type(fits).__name__}.")


def _listed(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def _with_warnings(drawing: Maps | Charts) -> Maps | Charts:
    for note in notes_on(drawing):
        warnings.warn(note, stacklevel=3)
    return drawing


def _shown(drawing: Maps | Charts) -> Any:
    """In a notebook, HoloViews shows nothing until its extension is loaded. A user's own choice of one stands."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel") and not hv.extension._loaded:
        hv.extension("bokeh", logo=False)
    return drawing.on_screen()
