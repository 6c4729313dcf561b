"""A posterior as tables: of parameters, of rows and of spikes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from lma_engine.data.places.areas import Areas
from lma_engine.results.posterior import Posterior
from lma_engine.results.spikes import strongest_spikes


def parameter_table(posterior: Posterior) -> pd.DataFrame:
    count = len(posterior.hyperparameters) + len(posterior.coefficients)
    draws = posterior.draws[..., :count].reshape(-1, count)
    if not len(draws):
        draws = np.full((2, count), np.nan)
    low, median, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    columns = {"mean": draws.mean(axis=0), "sd": draws.std(axis=0), "q025": low, "median": median, "q975": high}
    table = pd.DataFrame(columns, index=pd.Index(posterior.names[:count], name="parameter"))
    found = posterior.diagnostics
    checks = pd.DataFrame({"ess_bulk": found.ess_bulk, "ess_tail": found.ess_tail, "r_hat": found.r_hat}, found.names)
    return table.join(checks).assign(converged=~table.index.isin(found.unsettled))


def row_table(posterior: Posterior) -> pd.DataFrame:
    data, places = posterior.problem.dataset, posterior.problem.geography.places
    mean, sd = posterior.predictor
    columns = {"response": data.response, "predictor_mean": mean, "predictor_sd": sd}
    columns["field_mean"] = posterior.problem.projection @ posterior.field[0]
    table = pd.DataFrame(columns, index=data.kept).reindex(pd.RangeIndex(data.table_rows, name="row"))
    table.insert(0, "status", "dropped")
    table.loc[data.kept, "status"] = np.where(data.fitted, "fitted", "predicted")
    if isinstance(places, Areas) and places.id:
        table.insert(0, "id", np.array([*places.labels, ""], object)[places.area_of_row])
    return table.reset_index()


def spike_table(posterior: Posterior, most: int) -> pd.DataFrame:
    geography, spike_nodes = posterior.problem.geography, posterior.model.operator.spike_nodes
    z, beyond = posterior.spikes
    groups = strongest_spikes(z, spike_nodes, geography.space.edges, geography.nodes, most)
    chosen = np.array(list(groups), np.int64)
    places = geography.places
    where: dict[str, Any]
    if isinstance(places, Areas):
        where = {
            "area": [" – ".join(dict.fromkeys(places.labels[node] for node in ends)) for ends in spike_nodes[chosen]]
        }
    else:
        positions, kept = posterior.spike_positions[chosen], posterior.problem.dataset.kept
        distance, nearest = KDTree(places.points[kept]).query(positions)
        x, y = places.plane.to_user(positions).T
        where = {
            "x": x,
            "y": y,
            "nearest_row": kept[nearest],
            "distance": np.where(distance < 1e-7 * np.ptp(geography.positions), 0, distance),
        }
    strengths = {"z": z[chosen], "p_beyond_3": beyond[chosen], "flanking": list(map(len, groups.values()))}
    return pd.DataFrame(where | strengths, index=pd.Index(chosen, name="site"))
