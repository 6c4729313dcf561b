"""A figure as a file: for a paper, for the report, and among the exports."""

from lma_engine.arrays import Floats
from lma_engine.runs.run import Run
from lma_explorer.exports.figure_options import FigureOptions
from lma_explorer.plots.figures import Subject

__all__ = ["FigureOptions", "figure_file"]


def figure_file(
    run: Run,
    options: FigureOptions,
    notes: list[str] | None = None,
    transect: Floats | None = None,
    numbered_spikes: int = 0,
) -> bytes:
    """Return the file's content. Any caution, as of a threshold that is outside the map's values, goes in `notes`."""
    from lma_explorer.plot.drawings import drawing_of, notes_on, printed

    drawing = drawing_of(Subject.of(run, transect), options, numbered_spikes)
    if notes is not None:
        notes += notes_on(drawing)
    return printed(drawing, options)
