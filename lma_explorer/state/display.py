"""What a visitor has chosen to look at."""

from dataclasses import dataclass

from lma_engine.arrays import Floats


@dataclass
class Display:
    """None of this changes an analysis."""

    tab: str = "data"
    layer: str = "field"
    section: str = "parameters"  # of the Estimates tab
    quantile: str = "median"  # of a mapped effect
    dark: bool = False
    base_map: bool = False
    rings_spikes: bool = False  # the likely ones, on the maps
    threshold: float | None = None
    transect: Floats | None = None  # its ends, on the plane
