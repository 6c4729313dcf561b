"""A lesson's settings, as parameters, and as the text that the page's address holds."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import param

from lma_explorer.views.slider import Stepped


class Seed(param.Integer[int]):
    """Its label is that of the button which draws again."""

    def __init__(self, label: str) -> None:
        super().__init__(1, bounds=(0, 10**9), label=label)


def stepped(label: str, stops: Sequence[float], default: float, doc: str = "") -> Stepped:
    """Return a slider's number, which may be typed as anything from its first stop to its last."""
    return Stepped(default, stops, bounds=(min(stops), max(stops)), label=label, doc=doc)


def accepted(parameter: param.Parameter, text: str) -> Any:
    """Return the value that text stands for, brought within its bounds, or else the default."""
    if isinstance(parameter, param.Selector):
        return text if text in parameter.get_range().values() else parameter.default
    if not isinstance(parameter, param.Number):
        return text or parameter.default
    with contextlib.suppress(ValueError):
        if math.isfinite(value := float(text)):
            bounds: Any = parameter.bounds
            value = min(max(value, bounds[0]), bounds[1])
            return int(value) if isinstance(parameter, param.Integer) else value
    return parameter.default


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"
