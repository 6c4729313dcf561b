"""A slider that moves among round stops, with a box in which any other number can be typed."""

import math
from collections.abc import Iterable
from typing import Any

import panel as pn
import panel_material_ui as pmui
import param

from lma_explorer.plots.markup import paragraph
from lma_explorer.views.base import column
from lma_explorer.web.components import Markup

_BOX_STYLE = {
    "& .MuiInputLabel-root": {"opacity": 0, "pointerEvents": "none"},  # the slider's label serves both
    "& .MuiInput-root": {"marginTop": "0 !important"},
    "& input": {"textAlign": "right", "fontWeight": 500, "fontSize": 13, "padding": "0 2px 2px"},
}
_SLIDER_STYLE = {"& .MuiFormLabel-root": {"fontSize": 13, "color": "text.primary", "paddingRight": "76px"}}


class Stepped(param.Number[float]):
    """A number with stops for a slider. Only its `bounds` limit what is typed."""

    __slots__ = ["stops"]

    def __init__(self, default: float = 0.0, stops: Iterable[float] = (0.0, 1.0), **options: Any) -> None:
        self.stops = tuple(stops)
        super().__init__(default, **options)


def slider(parameter: Stepped) -> pn.Column:
    return _Slider(parameter).layout


class _Slider:
    def __init__(self, parameter: Stepped) -> None:
        self._parameter = parameter
        self._owner: Any = parameter.owner
        self._name = str(parameter.name)
        self._is_showing = False
        self._track = pmui.IntSlider(
            show_value=False, size="small", sizing_mode="stretch_width", margin=0, sx=_SLIDER_STYLE
        )
        place = {"position": "absolute", "top": "0", "right": "0"}
        self._box = pmui.TextInput(variant="standard", size="small", width=68, margin=0, sx=_BOX_STYLE, styles=place)
        self._hint = Markup(margin=(-6, 0, 0, 0))
        self.layout = column(self._track, self._box, self._hint, margin=(2, 0, 10, 0))
        self._show()
        for what in ("value", "stops", "label", "doc"):
            self._owner.param.watch(self._show, self._name, what)
        self._track.param.watch(self._slid, "value")
        self._box.param.watch(self._typed, "value")

    def _show(self, *_: object) -> None:
        """A value between stops shows at the nearest."""
        parameter = self._parameter
        value = getattr(self._owner, self._name)
        nearest = min(range(len(parameter.stops)), key=lambda i: abs(parameter.stops[i] - value))
        is_round = float(f"{value:.7g}") == value  # as one that was typed is
        written = f"{value if is_round else float(f'{value:.3g}'):.10g}"
        self._is_showing = True
        try:
            self._track.param.update(
                label=parameter.label, end=max(len(parameter.stops) - 1, 1), value=nearest, value_label=written
            )
            self._box.param.update(label=parameter.label, value=written, error_state=False)
        finally:
            self._is_showing = False
        self._hint.text = paragraph(parameter.doc or "", "muted small")

    def _slid(self, event: param.parameterized.Event) -> None:
        if not self._is_showing and event.new < len(self._parameter.stops):
            setattr(self._owner, self._name, self._parameter.stops[event.new])

    def _typed(self, event: param.parameterized.Event) -> None:
        if self._is_showing:
            return
        low, high = self._parameter.bounds or (None, None)
        try:
            value = float(event.new.replace("−", "-"))
            if not math.isfinite(value):
                raise ValueError(event.new)
            setattr(self._owner, self._name, value)
        except ValueError:
            limits = "" if low is None else f" of {low:g} or more" if high is None else f" from {low:g} to {high:g}"
            self._box.error_state = True
            self._hint.text = paragraph(f"Type a number{limits}, such as {self._track.value_label}.", "caution small")
        else:
            self._show()
