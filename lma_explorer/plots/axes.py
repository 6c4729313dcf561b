"""The look that all plots with axes share."""

from bokeh.plotting import figure

from lma_explorer.plots.palettes import MUTED, RULE


def quiet_axes(plot: figure) -> None:
    plot.outline_line_color, plot.xgrid.visible = None, False
    for axis in (plot.xaxis[0], plot.yaxis[0]):
        axis.update(axis_line_color=RULE, major_tick_line_color=RULE, minor_tick_line_color=None)
        axis.update(major_label_text_color=MUTED, axis_label_text_font_style="normal")
