"""A posterior in ArviZ's layout."""

from importlib.metadata import version

import numpy as np
import xarray as xr

from lma_engine.data.places.areas import Areas
from lma_engine.results.effects import effect_draws, effect_table
from lma_engine.results.posterior import Posterior

FORMAT_VERSION = 1


def datatree_of(posterior: Posterior) -> xr.DataTree:
    draws = posterior.draws
    scalars = len(posterior.hyperparameters)
    data = posterior.problem.dataset
    chain_and_draw = {"chain": np.arange(len(draws)), "draw": np.arange(draws.shape[1])}
    attributes = {
        "inference_library": "lma-explorer",
        "inference_library_version": version("lma-explorer"),
        "format_version": FORMAT_VERSION,
        "converged": int(posterior.diagnostics.converged),
        "convergence": posterior.diagnostics.verdict(),
        "method": posterior.problem.analysis.method,
    }
    # In NetCDF a slash parts a group from its variable, so s(I(depth / 10)).sd cannot keep its own.
    names = [name.replace("/", "÷") for name in posterior.hyperparameters]
    variables = {name: (("chain", "draw"), draws[..., i]) for i, name in enumerate(names)}
    beta = (("chain", "draw", "term"), draws[..., scalars : scalars + len(data.coefficient_names)])
    groups = {
        "/": xr.Dataset(attrs=attributes),
        "posterior": xr.Dataset(
            {**variables, "beta": beta}, chain_and_draw | {"term": data.coefficient_names}, attributes
        ),
        "observed_data": xr.Dataset({"response": ("row", data.response[data.fitted])}, {"row": data.kept[data.fitted]}),
    }
    if posterior.model.field.spatial:
        groups |= {"field": _field(posterior), "field_draws": _field_draws(posterior)}
    if len(posterior.model.operator.spike_nodes):
        z, beyond = posterior.spikes
        nodes = (("site", "end"), posterior.model.operator.spike_nodes)
        groups["spikes"] = xr.Dataset({"z": ("site", z), "p_beyond_3": ("site", beyond), "nodes": nodes})
    if posterior.assessment and posterior.assessment.log_densities.size:
        coordinates = {"chain": chain_and_draw["chain"], "draw": posterior.assessment.draws}
        log_densities = (("chain", "draw", "row"), posterior.assessment.log_densities)
        groups["log_likelihood"] = xr.Dataset(
            {"response": log_densities}, coordinates | {"row": data.kept[data.fitted]}
        )
    if posterior.statistics:
        groups["sample_stats"] = _sample_stats(posterior).assign_coords(chain_and_draw)
    if posterior.model.terms and posterior.draws_per_chain:
        groups["effects"] = _effects(posterior)
    return xr.DataTree.from_dict(groups)


def _sample_stats(posterior: Posterior) -> xr.Dataset:
    statistics = posterior.statistics | {"diverging": posterior.statistics["diverging"] > 0}
    return xr.Dataset({name: (("chain", "draw"), values) for name, values in statistics.items()})


def _effects(posterior: Posterior) -> xr.Dataset:
    """Return the thinned draws of every effect, end to end, as in `effect_table`."""
    numbers = posterior.kept[0]
    table = effect_table(posterior)
    draws = effect_draws(posterior).reshape(len(posterior.chains), len(numbers), len(table))
    coordinates = {
        "chain": np.arange(len(posterior.chains)),
        "draw": np.array(numbers, np.int64),
        "term": ("entry", table["term"].to_numpy(str)),
        "level": ("entry", table["level"].astype(object).fillna("").to_numpy(str)),
        "value": ("entry", table["value"].to_numpy(float)),
    }
    return xr.Dataset({"effect": (("chain", "draw", "entry"), draws)}, coordinates)


def _field(posterior: Posterior) -> xr.Dataset:
    geography, operator = posterior.problem.geography, posterior.model.operator
    mean, sd = posterior.field
    field = xr.Dataset({"mean": ("node", mean), "sd": ("node", sd)}, {"node": np.arange(geography.nodes)})
    if operator.root_order is not None:
        field["root_order"] = ("position", operator.root_order)
    if isinstance(geography.places, Areas):
        field["edges"] = (("edge", "end"), geography.space.edges)
    return field.assign_coords({name: ("node", values) for name, values in geography.node_labels().items()})


def _field_draws(posterior: Posterior) -> xr.Dataset:
    chains, nodes = posterior.chains, posterior.problem.geography.nodes
    shared, w = posterior.kept
    coordinates = {"chain": np.arange(len(chains)), "draw": np.array(shared, np.int64), "node": np.arange(nodes)}
    return xr.Dataset({"w": (("chain", "draw", "node"), w[..., :nodes])}, coordinates)
