"""The chart of a transect."""

import holoviews as hv
import numpy as np

from lma_engine.results.posterior import Posterior
from lma_explorer.plot.charts import Chart, Charts, key_of
from lma_explorer.plot.styling import INK, dotted, shaded, stroked, styled, ticked, worded
from lma_explorer.plots.palettes import FIELD_COLOURS
from lma_explorer.plots.profile import Profile, distance_label


def transect_chart(profile: Profile, posteriors: dict[str, Posterior]) -> Charts:
    problem = profile.transect.problem
    elements = []
    for field in profile.bands:
        for distance, low, median, high in profile.stretches(field):
            elements.append(shaded(hv.Area((distance, low, high), vdims=["q025", "q975"]), FIELD_COLOURS[field]))
            elements.append(stroked(hv.Curve((distance, median)), FIELD_COLOURS[field], 2))
    elements.append(dotted(hv.Scatter((profile.data["distance"], profile.data["value"])), INK, 6))
    styled(elements[0], padding=(0.01, 0.05))
    worded(elements[0], xlabel=distance_label(problem), ylabel=profile.units.label)
    values = np.concatenate([*(band.ravel() for band in profile.bands.values()), profile.data["value"]])
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if profile.units.is_logged and low > 0:
        ticked(styled(elements[0], logy=True, ylim=(low / 1.05, high * 1.05)), "y", low, high, is_logged=True)
    start, end = (f"({x:.6g}, {y:.6g})" for x, y in problem.geography.places.plane.to_user(profile.transect.ends))
    title = f"Medians and 95% intervals, from A at {start} to B at {end}"
    return Charts([Chart(title, elements, 58)], 1, key=key_of(posteriors) | {"Data": INK})
