"""One model's places, ranked by their chance of passing a threshold: as a table, and as a map."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lma_engine.arrays import Floats, Ints
from lma_engine.results.hot_spots import fitted_table, ranked
from lma_engine.results.posterior import Posterior
from lma_engine.results.units import Units, threshold_note
from lma_explorer.plots.layers import Painting, at_places
from lma_explorer.plots.palettes import darkening
from lma_explorer.plots.spike_table import area_name

HOT_SPOT_OR_SPIKE = (
    "A hot spot is high, for whatever reason. A spike breaks with its surroundings, up or down, and need not be high."
)
INTERVAL_HEADINGS = {"median": "Median", "q025": "2.5%", "q975": "97.5%"}


@dataclass(frozen=True, eq=False)
class HotSpots:
    table: pd.DataFrame
    nodes: Ints  # the nearest to each place, in the table's order
    rows: Ints  # the first of each place
    painting: Painting
    summary: str

    @classmethod
    def of(cls, posterior: Posterior, units: Units, threshold: float) -> "HotSpots":
        places = ranked(fitted_table(posterior, units, threshold))
        rows = places.index.to_numpy()
        projection = posterior.problem.geography.projection[rows]
        nodes = np.asarray(projection.argmax(axis=1))
        names = [*map(area_name, places["area"])] if "area" in places else [f"Row {row + 1}" for row in rows]
        chances = places["p_exceed"].to_numpy()
        columns = {"#": np.arange(len(rows)) + 1, "Place": names, "Chance": chances.round(2)}
        columns |= {heading: places[name].to_numpy() for name, heading in INTERVAL_HEADINGS.items()}
        columns["Observed"] = places["observed"].to_numpy()
        if len(posterior.model.operator.spike_nodes):
            columns["Spike z"] = _largest_spikes(posterior)[nodes].round(1)
        columns |= {axis: places[axis].to_numpy() for axis in "xy" if axis in places}

        picture = at_places(posterior.problem, projection, chances, names)
        claim = f"{units.label} exceeds {threshold:g}"
        note = threshold_note(threshold, places["median"].to_numpy(), units.label)
        painting = Painting({posterior.model.field.name: picture}, darkening(0, 1), f"Chance that {claim}", note=note)
        likely = f"{(chances > 0.5).sum():,} of {len(rows):,} {'areas' if 'area' in places else 'sites'}"
        summary = f"In {likely}, it is more likely than not that {claim}. In {(chances > 0.9).sum():,} it is over 90%."
        return cls(pd.DataFrame(columns), nodes, rows, painting, summary)


def _largest_spikes(posterior: Posterior) -> Floats:
    """Return, for each node, the z of the largest noise that touches it."""
    z = posterior.spikes[0]
    order = np.argsort(np.abs(z))
    largest = np.full(posterior.model.nodes, np.nan)
    largest[posterior.model.operator.spike_nodes[order].ravel()] = np.repeat(z[order], 2)
    return largest
