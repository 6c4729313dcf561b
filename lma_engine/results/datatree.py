"""A posterior in ArviZ's layout."""

from importlib.metadata import version
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lma_engine.data.places.areas import Areas
from lma_engine.results.effects import effect_draws, effect_table
from lma_engine.results.posterior import Posterior

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
_OF_A_DRAW = ("chain", "draw")

type Variables = dict[str, tuple[tuple[str, ...], Any]]  # each one's dimensions and values


class Group(NamedTuple):
    """The parts of an xarray Dataset. A file is written from these, since xarray is slow to import and to write."""

    variables: Variables
    coordinates: Variables
    attributes: dict[str, Any] | None = None


def datatree_of(posterior: Posterior) -> "xr.DataTree":
    import xarray as xr

    return xr.DataTree.from_dict({name: xr.Dataset(*group) for name, group in groups_of(posterior).items()})


def groups_of(posterior: Posterior) -> dict[str, Group]:
    draws = posterior.draws
    scalars = len(posterior.hyperparameters)
    data = posterior.problem.dataset
    chains = _axes(chain=np.arange(len(draws)))
    chain_and_draw = chains | _axes(draw=np.arange(draws.shape[1]))
    rows = _axes(row=data.kept[data.fitted])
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
    variables: Variables = {name: (_OF_A_DRAW, draws[..., i]) for i, name in enumerate(names)}
    variables["beta"] = ((*_OF_A_DRAW, "term"), draws[..., scalars : scalars + len(data.coefficient_names)])
    groups = {
        "/": Group({}, {}, attributes),
        "posterior": Group(variables, chain_and_draw | _axes(term=np.array(data.coefficient_names, str)), attributes),
        "observed_data": Group({"response": (("row",), data.response[data.fitted])}, rows),
    }
    if posterior.model.field.spatial:
        groups |= {"field": _field(posterior), "field_draws": _field_draws(posterior)}
    if len(posterior.model.operator.spike_nodes):
        z, beyond = posterior.spikes
        nodes = (("site", "end"), posterior.model.operator.spike_nodes)
        groups["spikes"] = Group({"z": (("site",), z), "p_beyond_3": (("site",), beyond), "nodes": nodes}, {})
    if posterior.assessment and posterior.assessment.log_densities.size:
        log_densities = ((*_OF_A_DRAW, "row"), posterior.assessment.log_densities)
        coordinates = chains | _axes(draw=posterior.assessment.draws) | rows
        groups["log_likelihood"] = Group({"response": log_densities}, coordinates)
    if posterior.statistics:
        statistics = posterior.statistics | {"diverging": posterior.statistics["diverging"] > 0}
        groups["sample_stats"] = Group({name: (_OF_A_DRAW, each) for name, each in statistics.items()}, chain_and_draw)
    if posterior.model.terms and posterior.draws_per_chain:
        groups["effects"] = _effects(posterior)
    return groups


def _axes(**labels: Any) -> Variables:
    return {name: ((name,), values) for name, values in labels.items()}


def _thinned_axes(posterior: Posterior) -> Variables:
    return _axes(chain=np.arange(len(posterior.chains)), draw=np.array(posterior.kept[0], np.int64))


def _effects(posterior: Posterior) -> Group:
    """Return the thinned draws of every effect, end to end, as in `effect_table`."""
    table = effect_table(posterior)
    draws = effect_draws(posterior).reshape(len(posterior.chains), len(posterior.kept[0]), len(table))
    labels: Variables = {
        "term": (("entry",), table["term"].to_numpy(str)),
        "level": (("entry",), table["level"].astype(object).fillna("").to_numpy(str)),
        "value": (("entry",), table["value"].to_numpy(float)),
    }
    return Group({"effect": ((*_OF_A_DRAW, "entry"), draws)}, _thinned_axes(posterior) | labels)


def _field(posterior: Posterior) -> Group:
    geography, operator = posterior.problem.geography, posterior.model.operator
    mean, sd = posterior.field
    variables: Variables = {"mean": (("node",), mean), "sd": (("node",), sd)}
    if operator.root_order is not None:
        variables["root_order"] = (("position",), operator.root_order)
    if isinstance(geography.places, Areas):
        variables["edges"] = (("edge", "end"), geography.space.edges)
    labels: Variables = {name: (("node",), values) for name, values in geography.node_labels().items()}
    return Group(variables, _axes(node=np.arange(geography.nodes)) | labels)


def _field_draws(posterior: Posterior) -> Group:
    nodes = posterior.problem.geography.nodes
    w = posterior.kept[1][..., :nodes]
    return Group({"w": ((*_OF_A_DRAW, "node"), w)}, _thinned_axes(posterior) | _axes(node=np.arange(nodes)))
