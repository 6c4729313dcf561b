"""A page of an exact size, on whose axes HoloViews draws with Matplotlib. Lengths are in millimetres."""

import contextlib
import functools
import io
import textwrap
import threading
from collections.abc import Iterator
from typing import Any

import holoviews as hv
import matplotlib.style
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.textpath import text_to_path

from lma_explorer.exports.figure_options import FigureOptions
from lma_explorer.plot.styling import INK, printable, without_mathtext

MARGIN = 2.0
TYPE_SIZE = 8  # points
LINE = 3.6  # of that type
TITLE_LINE = 4.8
_TITLE_SIZE = 11
_INCH = 25.4
_FEWEST_LETTERS = 8
_MOST_PATHS = 20_000  # more than these are drawn as pixels, even in a file of vectors
_FAMILIES = ("Arial", "Helvetica", "Liberation Sans", "DejaVu Sans")
_FAMILIES_FOR_OTHER_SCRIPTS = ("Noto Sans CJK SC", "Microsoft YaHei", "Arial Unicode MS", "Droid Sans Fallback")
_STYLE = {
    "font.size": TYPE_SIZE,
    "axes.titlesize": TYPE_SIZE,
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "axes.labelpad": 2.5,
    "axes.linewidth": 0.5,
    "axes.edgecolor": INK,
    "axes.formatter.limits": (-5, 7),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    **{f"{axis}tick.{key}": value for axis in "xy" for key, value in (("labelsize", 7), ("major.size", 2.5))},
    **{f"{axis}tick.{key}": value for axis in "xy" for key, value in (("major.width", 0.5), ("major.pad", 2))},
    "image.interpolation": "none",
    # Text stays text, which a journal can edit and a reader can search.
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "svg.hashsalt": "lma-explorer",
}
_UNDATED = {"png": None, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_drawing = threading.RLock()  # Matplotlib's fonts and settings are not safe across threads


@contextlib.contextmanager
def new_page(options: FigureOptions, height: float, layout: str | None = None) -> Iterator[Figure]:
    """Whatever style the user has given Matplotlib, the page is the same."""
    options.check_pixels(height)
    with _drawing, matplotlib.style.context(["default", _STYLE | {"font.family": _families()}]):
        yield Figure((options.width / _INCH, height / _INCH), layout=layout)


def draw(panel: Any, axes: Any) -> None:
    renderer = hv.Store.renderers["matplotlib"]
    kind = renderer.plotting_class(panel)
    plot = kind(panel, fig=axes.figure, axis=axes, renderer=renderer, **renderer.plot_options(panel, renderer.size))
    plot.initialize_plot()
    plot.cleanup()
    axes.minorticks_off()
    for collection in axes.collections:
        collection.set_rasterized(max(len(collection.get_paths()), len(collection.get_offsets())) > _MOST_PATHS)


def wrapped(text: str, width: float, size: float = TYPE_SIZE) -> str:
    lines = []
    for line in printable(text).splitlines():
        letters = len(line)
        while letters > _FEWEST_LETTERS and max(map(_width_of, _broken(line, letters))) * size > width:
            letters = int(0.95 * letters)
        lines += _broken(line, letters)
    return "\n".join(lines)


def _broken(line: str, letters: int) -> list[str]:
    return textwrap.wrap(line, max(letters, 1), break_on_hyphens=False) or [""]


def _width_of(line: str) -> float:
    """For each point of the type's size."""
    with _drawing:
        font = font_manager.FontProperties(family=_families(), size=1)
        return float(text_to_path.get_text_width_height_descent(line, font, ismath=False)[0]) * _INCH / 72


def lines_in(text: str) -> int:
    return len(text.splitlines())


def wrapped_title(title: str, width: float) -> str:
    return wrapped(title, width - 2 * MARGIN, _TITLE_SIZE)


def write_title(page: Figure, title: str, top: float = MARGIN) -> None:
    height = page.get_figheight() * _INCH
    page.text(0.5, 1 - top / height, without_mathtext(title), size=_TITLE_SIZE, ha="center", va="top")


def content_of(page: Figure, options: FigureOptions) -> bytes:
    content = io.BytesIO()
    page.savefig(content, format=options.format, dpi=options.dpi, metadata=_UNDATED[options.format])
    return content.getvalue()


@functools.cache
def _families() -> list[str]:
    """Matplotlib takes each letter from the first font that has it, and complains of a font that is absent."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return [*(name for name in (*_FAMILIES, *_FAMILIES_FOR_OTHER_SCRIPTS) if name in installed), "sans-serif"]
