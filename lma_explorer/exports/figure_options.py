"""What can be chosen of a figure for a paper, and its limits."""

from dataclasses import dataclass

from lma_engine.analysis.validation import check_number, check_type, choice, sequence_of
from lma_engine.errors import InputError
from lma_engine.results.units import SCALES
from lma_explorer.plots.palettes import PALETTES, SPACINGS, Spacing

FORMATS = ("png", "svg", "pdf")
SIDES = (40, 600)  # mm
RESOLUTIONS = (50, 1200)  # dots per inch
MOST_PIXELS = 40_000_000
LONGEST_TITLE = 200


@dataclass(frozen=True)
class FigureOptions:
    """Whatever is None is chosen to suit the figure. From `palette` on, the options are of maps alone."""

    layer: str = "field"  # a map or a chart, by its name among the exported files
    models: tuple[str, ...] = ()  # fields, or all of them
    threshold: float | None = None
    scale: str | None = None  # the units of the response
    format: str = "png"
    width: float = 170  # mm
    height: float | None = None
    dpi: float = 300
    title: str | None = None
    palette: str | None = None
    low: float | None = None
    high: float | None = None
    spacing: Spacing | None = None
    scale_bar: bool = True
    coordinates: bool = True

    def __post_init__(self) -> None:
        models = [self.models] if isinstance(self.models, str) else self.models
        tidied = {
            "models": tuple(str(name).lower() for name in sequence_of("models", models, "a list of fields")),
            "format": choice("The format", self.format or "", FORMATS),
            "scale": choice("The scale", self.scale, SCALES),
            "palette": choice("The palette", self.palette, PALETTES),
            "spacing": choice("The spacing", self.spacing, SPACINGS),
        }
        for name, value in tidied.items():
            object.__setattr__(self, name, value)
        _check_between("The width", self.width or 0, SIDES, "mm")
        _check_between("The height", self.height, SIDES, "mm")
        _check_between("The resolution", self.dpi or 0, RESOLUTIONS, "dots per inch")
        check_number("The threshold", self.threshold, "a number", lambda _: True)
        for end in (self.low, self.high):
            check_number("Each end of the range", end, "a number", lambda _: True)
        check_type("The title", self.title, str, "text")
        if len(self.title or "") > LONGEST_TITLE:
            raise InputError(f"A title can have {LONGEST_TITLE} letters, and this has {len(self.title or ''):,}.")

    def check_pixels(self, height: float) -> None:
        """The parts of an SVG or a PDF that are pixels are drawn on a whole page of them, so it holds for those too."""
        pixels = self.width * height * (self.dpi / 25.4) ** 2
        if pixels > MOST_PIXELS:
            raise InputError(
                f"{self.width:g} by {height:.0f} mm at {self.dpi:g} dots per inch is {pixels / 1e6:.0f} million "
                f"pixels, and the limit is {MOST_PIXELS / 1e6:.0f} million. Lower the resolution or the size."
            )


def _check_between(name: str, value: object, limits: tuple[int, int], unit: str) -> None:
    low, high = limits
    check_number(name, value, f"from {low} to {high:,} {unit}", lambda number: low <= number <= high)
