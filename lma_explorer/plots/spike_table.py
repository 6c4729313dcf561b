"""The ranked table of spikes, with every model's z at each."""

import math
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from lma_engine.arrays import Floats, Ints
from lma_engine.results.posterior import Posterior
from lma_engine.results.tables import spike_table
from lma_explorer.plots.backdrop import Backdrop

_ZOOM = 0.09  # half the view around a spike, as a share of the map


@dataclass(frozen=True)
class Spike:
    site: int
    place: str
    detail: str
    z: dict[str, float]  # by field
    chance: float  # that |z| > 3, under the model that ranks


def with_spikes(posteriors: dict[str, Posterior]) -> dict[str, Posterior]:
    return {field: each for field, each in posteriors.items() if each.started and len(each.model.operator.spike_nodes)}


def ranking_field(posteriors: dict[str, Posterior]) -> str:
    """Return the field that ranks the spikes: the first with heavy tails, if any has them."""
    return next((field for field, each in posteriors.items() if each.model.field.mixing), next(iter(posteriors)))


def ranked_spikes(posteriors: dict[str, Posterior], most: int) -> list[Spike]:
    table = spike_table(posteriors[ranking_field(posteriors)], most).reset_index()
    geography = next(iter(posteriors.values())).problem.geography
    extent = np.nanmax(np.ptp(geography.places.plane.to_user(geography.positions), axis=0), initial=1e-9)
    decimals = max(3 - math.floor(math.log10(extent)), 0)
    return [
        Spike(
            spike["site"],
            *_place(spike, decimals),
            {field: float(each.spikes[0][spike["site"]]) for field, each in posteriors.items()},
            spike["p_beyond_3"],
        )
        for spike in table.to_dict("records")
    ]


def bounds_around(backdrop: Backdrop, spike_nodes: Ints) -> Floats:
    """Return a view of one spike, with its neighbours."""
    edges = backdrop.geography.space.edges
    centre = backdrop.nodes[spike_nodes].mean(axis=0)
    around = backdrop.nodes[edges[np.isin(edges, spike_nodes).any(axis=1)]]
    extent = np.ptp(backdrop.bounds.reshape(2, 2), axis=0).max()
    reach = 2.5 * np.nanmax(np.abs(around - centre), initial=0) or _ZOOM * extent
    reach = np.clip(reach, extent / 100, 2 * _ZOOM * extent)
    return np.r_[centre - reach, centre + reach]


def spikes_as_frame(spikes: list[Spike], posteriors: dict[str, Posterior]) -> pd.DataFrame:
    columns: dict[str, Any] = {"#": range(1, len(spikes) + 1), "Place": [spike.place for spike in spikes]}
    for field, each in posteriors.items():
        columns[f"{each.model.field.label} z"] = [round(spike.z[field], 1) for spike in spikes]
    columns["Chance"] = [round(spike.chance, 2) for spike in spikes]
    return pd.DataFrame(columns | {"Detail": [spike.detail for spike in spikes]})


def spikes_as_html(spikes: list[Spike], posteriors: dict[str, Posterior]) -> str:
    mark = '<div class="small">approximate</div>'
    headings = "".join(
        f'<th class="{field}">{each.model.field.label} z{mark * each.is_approximate}</th>'
        for field, each in posteriors.items()
    )
    ranker, lines = ranking_field(posteriors), []
    for rank, spike in enumerate(spikes, 1):
        name = f"{rank}. {spike.place}"
        cells = "".join(
            f'<td style="font-weight: {600 if field == ranker else 400}">{z:z.1f}</td>'.replace(">-", ">−")
            for field, z in spike.z.items()
        )
        lines.append(
            f"<tr><td>{escape(name)}"
            f'<div class="muted small">{escape(spike.detail)}</div></td>{cells}<td>{spike.chance:.0%}</td></tr>'
        )
    chance = f'<th class="{ranker}" title="The chance that |z| is above 3">Chance</th>'
    head = f"<thead><tr><th>Place</th>{headings}{chance}</tr></thead>"
    return f'<table class="labelled spikes">{head}<tbody>{"".join(lines)}</tbody></table>'


def area_name(label: str) -> str:
    """A bare number would not say what it counts."""
    return f"Area {label}" if label[:1].isdigit() else label


def _place(spike: dict[Any, Any], decimals: int) -> tuple[str, str]:
    group = f"+{spike['flanking']} around it" * bool(spike["flanking"])
    if "area" in spike:
        return area_name(spike["area"]), group
    where = f"{spike['x']:z.{decimals}f}, {spike['y']:z.{decimals}f}"
    return f"{'Near' if spike['distance'] else 'At'} row {spike['nearest_row'] + 1}", " · ".join(
        filter(None, (where, group))
    )
