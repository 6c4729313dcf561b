"""A figure for a paper: its options, a preview, and the file."""

import base64
import math
import struct
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import param

from lma_engine.arrays import Floats
from lma_engine.errors import InputError
from lma_engine.runs.run import Run
from lma_explorer.exports.figure import figure_file
from lma_explorer.exports.figure_options import FORMATS, MOST_PIXELS, RESOLUTIONS, SIDES, FigureOptions
from lma_explorer.plots.figures import IN_THE_RESPONSES_UNITS, SPACES, Figure, Subject, figures_of
from lma_explorer.plots.markup import SPINNER, alert, paragraph, waiting
from lma_explorer.plots.palettes import PALETTES, SPACINGS
from lma_explorer.state.visitor import State
from lma_explorer.views.base import EQUAL_SHARE, Later, View, beside, column, row, tab_height, toolbar
from lma_explorer.views.controls import choice_row, select, switch, text_box
from lma_explorer.views.downloads import NOT_READY, Downloads, is_ready
from lma_explorer.views.reading_controls import ReadingControls, number_in

_PREVIEW_PIXELS = 1500  # along the longer side that is known
_INCH = 25.4
_USUAL = {"Usual": ""}
_FIELD: dict[str, Any] = {"margin": (10, 0, 0, 0)}
_LIMITS = (
    f"A side can be {SIDES[0]} to {SIDES[1]} mm, at {RESOLUTIONS[0]} to {RESOLUTIONS[1]:,} dots per inch, "
    f"with up to {MOST_PIXELS // 10**6} million pixels in all. Type is 7 to 11 point at any size."
)


class Preview(NamedTuple):
    run: Run
    address: str  # of the image, which it holds
    aspect: float  # its height over its width
    notes: list[str]


class FiguresTab(View):
    """It opens on the layer that the Maps view shows, and shares that view's units, threshold and colour scale."""

    layer = param.Selector[str](label="Figure")
    model = param.Selector[str](label="Models")
    title = param.String(label="Title")
    palette = param.Selector[str](label="Palette", objects=_USUAL | {name.capitalize(): name for name in PALETTES})
    spacing = param.Selector[str](label="Colour scale", objects=_USUAL | {name.capitalize(): name for name in SPACINGS})
    low = param.String(label="Range from")
    high = param.String(label="Range to")
    scale_bar = param.Boolean(default=True, label="Scale bar")
    coordinates = param.Boolean(default=True, label="Coordinates")
    width = param.String(default=f"{FigureOptions.width:g}", label="Width, mm")
    height = param.String(label="Height, mm")
    dpi = param.String(default=f"{FigureOptions.dpi:g}", label="Dots per inch")
    format = param.Selector[str](label="Format", objects={name.upper(): name for name in FORMATS})

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._reading = reading = ReadingControls(state)
        self._downloads = Downloads(state)
        self._work = Later[Preview](state)
        self._preview: Preview | None = None
        self._options: FigureOptions | None = None
        self._figures: dict[str, Figure] = {}
        self._offered: object = None
        self._followed = ""  # the Maps view's layer, when that was last taken up
        self._ranged: object = None  # what the typed range is of

        def field(name: str, make: Any = text_box, act: Any = None, **options: Any) -> Any:
            return self.control(name, make, act, styles=EQUAL_SHARE, **_FIELD | options)

        self._models = self.control("model", choice_row, margin=(10, 0, 0, 0))
        self._units = toolbar(reading.units_box, reading.threshold_box, margin=(4, 0, 0, 0))
        self._colours = column(
            row(field("palette", select), field("spacing", select, self._choose_spacing), gap=8),
            row(field("low", placeholder="lowest"), field("high", placeholder="highest"), gap=8),
        )
        self._places = toolbar(self.control("scale_bar", switch), self.control("coordinates", switch), **_FIELD)
        self._save = self.button("Save figure", self._ask, variant="contained")
        controls = column(
            row(field("layer", select), self._models, gap=8),
            self._units,
            row(field("title")),
            self._colours,
            self._places,
            row(field("width"), field("height", placeholder="to fit"), field("dpi"), gap=8, margin=(4, 0, 0, 0)),
            self.markup(text=paragraph(_LIMITS, "muted small"), margin=(6, 0, 0, 0)),
        )
        self._size = self.markup(align="center", styles={"flex": "1 1 150px", "min-width": "0"})
        self._words = self.markup()
        self._picture = self.markup(margin=(8, 0, 0, 0))
        page = column(
            toolbar(self.control("format", choice_row), self._save, self._size, margin=(10, 0, 0, 0)),
            self._downloads.layout,
            self._words,
            self._picture,
            styles=EQUAL_SHARE,
        )
        self.layout = row(beside(controls, "320px"), page, gap=20, stacks=True)

    def refresh(self) -> None:
        if (run := self.state.runs.shown) is None:
            return
        self._offer(run)
        self._downloads.refresh()
        preview = self._work.take() or self._preview
        self._preview = preview if preview and preview.run is run else None
        self._options, trouble = None, ""
        if is_ready(run):
            try:
                options = self._chosen(run)
                self._draw_soon(run, options)
                if self._preview and not self._work.working and not self._work.error:
                    options.check_pixels(options.width * self._preview.aspect)
                self._options = options
            except InputError as error:
                trouble = str(error)
        self._show(run, trouble or self._work.error * (not self._work.working))

    def _offer(self, run: Run) -> None:
        display = self.state.display
        if (offered := (run, is_ready(run))) != self._offered:
            self._offered = offered
            self._figures = figures_of(Subject.of(run))
        layer = self.layer
        if display.layer != self._followed and display.layer in self._figures:
            self._followed = layer = display.layer
        if layer not in self._figures:
            self._followed = ""
            layer = next(name for name in ("field", "data") if name in self._figures)
        self.offer("layer", {figure.label: name for name, figure in self._figures.items()}, layer)
        models = {model.field.label: field for field, model in run.problem.models.items()}
        every = {"Both" if len(models) == 2 else "All": ""}
        self.offer("model", every | models, self.model if self.model in models.values() else "")
        self.put(spacing=display.spacings.get(layer, ""))
        if (ranged := (layer, display.scale, run.problem.geography.table)) != self._ranged:
            self._ranged = ranged
            self.put(low="", high="")
        figure = self._figures[layer]
        self._reading.refresh(layer in IN_THE_RESPONSES_UNITS, layer == "exceedance")
        self._units.visible = self._reading.units_box.visible or self._reading.threshold_box.visible
        self._models.visible = figure.by_model and len(models) > 1
        self._colours.visible = figure.is_map and layer not in SPACES
        self._places.visible = figure.is_map and run.problem.geography.has_geometry

    def _chosen(self, run: Run) -> FigureOptions:
        display = self.state.display
        return FigureOptions(
            self.layer,
            models=(self.model,) if self.model and self._figures[self.layer].by_model else (),
            threshold=display.threshold,
            scale=display.units(run.problem).scale,
            format=self.format,
            width=self._number("width") if self.width.strip() else FigureOptions.width,
            height=self._number("height"),
            dpi=self._number("dpi") if self.dpi.strip() else FigureOptions.dpi,
            title=self.title,
            palette=self.palette or None,
            low=self._number("low"),
            high=self._number("high"),
            spacing=display.spacings.get(self.layer),
            scale_bar=self.scale_bar,
            coordinates=self.coordinates,
        )

    def _number(self, name: str) -> Any:
        """An empty box gives None."""
        if not (text := getattr(self, name).strip()):
            return None
        if not math.isfinite(value := number_in(text)):
            raise InputError(f"“{self.param[name].label}” must be a number, and not {text!r}.")
        return int(value) if value.is_integer() and abs(value) < 1e9 else value

    def _choose_spacing(self, spacing: Any) -> None:
        self.state.display.spacings.pop(self.layer, None)
        if spacing:
            self.state.display.spacings[self.layer] = spacing

    def _draw_soon(self, run: Run, options: FigureOptions) -> None:
        dpi = _PREVIEW_PIXELS * _INCH / max(options.width, options.height or 0, 120)
        options = replace(options, format="png", dpi=dpi)
        transect = self.state.display.transect
        key = (run, options, None if transect is None else transect.tolist())
        self._work.want(key, partial(_preview, run, options, transect))

    def _show(self, run: Run, trouble: str) -> None:
        preview, options = self._preview, self._options
        self._save.disabled = options is None or bool(trouble)
        if not is_ready(run):
            self._words.text = paragraph(NOT_READY, "caution spaced")
            self._size.text = self._picture.text = ""
            return
        notes = "".join(paragraph(note, "caution spaced") for note in (preview.notes if preview else ()))
        self._words.text = alert("error", trouble) if trouble else notes
        self._size.text = ""
        if self._work.working:
            self._size.text = f'<span class="muted" role="status">{SPINNER} Drawing…</span>'
        elif preview and options and not trouble:
            self._size.text = f'<span class="muted">{_size_in_words(options, preview.aspect)}</span>'
        if preview is None:
            self._picture.text = "" if trouble else waiting("Drawing")
            return
        self._picture.styles = {"opacity": "0.35" if trouble else "1"}
        self._picture.text = (
            f'<div class="preview" style="--height: {tab_height(80)}">'
            f'<img alt="Preview of the figure" src="{preview.address}"></div>'
        )

    def _ask(self) -> None:
        self.refresh()  # what was typed just before the click counts
        if (options := self._options) and (run := self.state.runs.shown):
            make = partial(figure_file, run, options, transect=self.state.display.transect)
            self._downloads.ask(f"{'_'.join([options.layer, *options.models])}.{options.format}", make)


def _preview(run: Run, options: FigureOptions, transect: Floats | None) -> Preview:
    notes = list[str]()
    content = figure_file(run, options, notes, transect)
    width, height = struct.unpack(">II", content[16:24])  # from the PNG's header
    return Preview(run, f"data:image/png;base64,{base64.b64encode(content).decode()}", height / width, notes)


def _size_in_words(options: FigureOptions, aspect: float) -> str:
    sides = (options.width, options.height or options.width * aspect)
    pixels = " × ".join(f"{side * options.dpi / _INCH:,.0f}" for side in sides)
    return f"{sides[0]:g} × {sides[1]:.0f} mm" + f", about {pixels} pixels" * (options.format == "png")
