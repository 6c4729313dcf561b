"""Colours. All of them can be told apart with the common kinds of colour blindness."""

from bokeh.palettes import RdBu11, TolRainbow, Viridis256, interp_palette

FIELD_COLOURS = {"grf": "#0072b2", "lma": "#d55e00", "nig": "#009e73", "none": "#6b7280"}
CHAIN_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#555555")
DIVERGING = interp_palette(RdBu11, 255)
SEQUENTIAL = Viridis256
INK, MUTED, RULE = "#1f2933", "#5f6b76", "#dde2e7"
CATEGORICAL = TolRainbow[23]
GOOD, CAUTION = "#1b7a43", "#b3420a"
