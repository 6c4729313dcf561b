"""A lesson's controls. Each holds its value as text, as the page's address does, and takes only what it offers."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from lma_explorer.plots.markup import button, choices, line, slider


@dataclass(frozen=True)
class Slider:
    label: str
    stops: Sequence[float]
    default: float
    hint: str = ""

    def accepted(self, text: str) -> str:
        with contextlib.suppress(ValueError):
            if math.isfinite(value := float(text)):
                return f"{min(self.stops, key=lambda stop: abs(stop - value)):g}"
        return f"{self.default:g}"

    def html(self, name: str, text: str) -> str:
        return slider(self.label, f"set:{name}", float(text), self.stops, "{:g}".format, self.hint)


@dataclass(frozen=True)
class Choice:
    label: str
    options: dict[str, str]  # from each value to its label; the first is the default

    def accepted(self, text: str) -> str:
        return text if text in self.options else next(iter(self.options))

    def html(self, name: str, text: str) -> str:
        return line(choices(self.label, f"set:{name}", self.options, text), style="margin-bottom: 12px")


@dataclass(frozen=True)
class Seed:
    label: str

    def accepted(self, text: str) -> str:
        return text if text.isascii() and text.isdecimal() and len(text) < 10 else "1"

    def html(self, name: str, text: str) -> str:
        return f"<p>{button(self.label, f'set:{name}', int(text) + 1)}</p>"


@dataclass(frozen=True)
class Clicked:
    """A setting that is made on the figure."""

    accepted: Callable[[str], str]
    label: str = ""  # of a button that clears it

    def html(self, name: str, text: str) -> str:
        return f"<p>{button(self.label, f'set:{name}', 'none', enabled=text != 'none')}</p>" * bool(self.label)


type Control = Slider | Choice | Seed | Clicked
