"""A posterior as tables: of parameters, of rows and of spikes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from lma_engine.arrays import Ints
from lma_engine.data.places.areas import Areas
from lma_engine.results.bayes_factors import log_evidence
from lma_engine.results.leave_one_out import error_of_sum, leave_one_out
from lma_engine.results.posterior import Posterior
from lma_engine.results.spikes import likely_spikes, neighbouring_noises, strongest_spikes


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


def evidence_line(posterior: Posterior) -> dict[str, Any]:
    """Both figures are of the response as it was measured."""
    assessment = posterior.assessed()
    value, error = log_evidence(posterior)
    scores = leave_one_out(assessment)
    by_row = scores.log_densities + posterior.problem.log_jacobians if scores else np.full(1, np.nan)
    return {
        "log_evidence": value,
        "log_evidence_error": error,
        "evidence_is_approximate": assessment.is_approximate,
        "elpd_loo": float(by_row.sum()),
        "elpd_loo_error": error_of_sum(by_row),
        "unreliable_rows": int(scores.is_unreliable.sum()) if scores else 0,
    }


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
    strengths = {"z": z[chosen], "p_beyond_3": beyond[chosen], "flanking": list(map(len, groups.values()))}
    return pd.DataFrame(_places_of(posterior, chosen) | strengths, index=pd.Index(chosen, name="site"))


def likely_spike_table(posterior: Posterior) -> pd.DataFrame:
    """Return the spikes that are more likely than not, each as a group of neighbouring noises."""
    geography = posterior.problem.geography
    z = posterior.spikes[0]
    near = neighbouring_noises(posterior.model.operator.spike_nodes, geography.space.edges, geography.nodes)
    groups = likely_spikes(z, posterior.assessed().beyond, near)
    leaders = np.array([group.leader for group in groups], np.int64)
    strengths = {
        "z": z[leaders],
        "probability": np.array([group.probability for group in groups], float),
        "group_size": np.array([len(group.members) for group in groups], np.int64),
    }
    return pd.DataFrame(_places_of(posterior, leaders) | strengths, index=pd.Index(leaders, name="site"))


def _places_of(posterior: Posterior, chosen: Ints) -> dict[str, Any]:
    geography = posterior.problem.geography
    spike_nodes = posterior.model.operator.spike_nodes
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
    return where
