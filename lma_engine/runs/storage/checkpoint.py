"""What a run keeps so that it can be opened and continued: NumPy archives, each with a JSON header and no pickle."""

import dataclasses
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from lma_engine.arrays import Floats
from lma_engine.errors import InputError
from lma_engine.evidence.assessment import Assessment, Estimate, Settling
from lma_engine.preparation.geography import Geography
from lma_engine.preparation.problem import Problem
from lma_engine.results.comparison import Comparison
from lma_engine.results.draws import ChainDraws
from lma_engine.results.folds import Folds
from lma_engine.results.scores import FoldScores
from lma_engine.runs.job import Chains
from lma_engine.runs.settings import with_settings
from lma_engine.runs.storage.writing import replacing
from lma_engine.sampling.chain import ChainState
from lma_engine.sampling.tally import Moments, trace_width
from lma_engine.space.graph import Graph
from lma_engine.space.mesh import Mesh

VERSION = 1
_ARRAY_GROUPS = ("arrays", "moments", "inherited")

type Arrays = dict[str, Any]


def check_version(version: object, name: object, latest: int = VERSION) -> None:
    if version not in range(1, latest + 1):
        raise InputError(
            f"{name} has version {version!r}, and this release reads up to version {latest}. Update LMA Explorer."
        )


def write_space(path: Path, problem: Problem) -> None:
    """Keep the mesh or graph to the last bit, since a later release might build another from the same settings."""
    geography, space = problem.geography, problem.geography.space
    arrays = {"edges": space.edges} if isinstance(space, Graph) else dataclasses.asdict(space)
    header = {
        "region": geography.region and geography.region.wkb_hex,
        "laplace_variance_ratio": problem.operator.laplace_variance_ratio,
        "cluster_scale": problem.cluster_scale,
    }
    _write(path, header, arrays | {"totals": _totals(problem)})


def saved_variance_ratio(path: Path) -> float:
    """Return the ratio on which an intrinsic LMA's prior rests. Format version 1 took it as 1."""
    ratio = float(_read(path)[0].get("laplace_variance_ratio", 1.0))
    if not 0 < ratio < np.inf:
        raise ValueError("the ratio of variances is not positive")
    return ratio


def check_data(path: Path, problem: Problem) -> None:
    """Refuse inputs that no longer give the rows that were fitted."""
    saved, found = _read(path)[1]["totals"], _totals(problem)
    if saved.shape != found.shape or not np.allclose(saved, found, rtol=1e-9, atol=0):
        raise InputError(
            "The run's inputs and analysis.toml do not match its draws. Undo any edit to them, or fit again."
        )


def _totals(problem: Problem) -> Floats:
    """Return sums that depend on the rows' order. A hash would also change with the last bit of a logarithm."""
    data = problem.dataset
    weights = np.where(data.fitted, data.kept + 1.0, 0.0)
    columns = (data.response, data.size, *data.design.T, *data.variables.values())
    return np.array([weights @ np.abs(np.nan_to_num(values)) for values in columns])


def with_space_of(path: Path, geography: Geography) -> Geography:
    header, arrays = _read(path)
    places: Any = geography.places
    if isinstance(geography.space, Graph):
        graph = Graph.from_links(geography.nodes, arrays["edges"])
        return dataclasses.replace(geography, space=graph, places=dataclasses.replace(places, graph=graph))
    mesh = Mesh(arrays["vertices"], arrays["triangles"])
    region = shapely.from_wkb(header["region"])
    cluster_scale = float(header.get("cluster_scale", 0.0))
    if not 0 <= cluster_scale < np.inf:
        raise ValueError("the clusters' scale is not a length")
    projection = mesh.locate(places.points)[0]
    return dataclasses.replace(geography, space=mesh, projection=projection, region=region, cluster_scale=cluster_scale)


def predates_graded_meshes(path: Path) -> bool:
    """Return whether the run was begun when a mesh had other defaults for its cutoff and its smallest angle."""
    return "cluster_scale" not in _read(path)[0]


def write_chains(path: Path, problem: Problem, field: str, chains: Chains) -> None:
    arrays: Arrays = {}
    states = []
    for number, chain in enumerate(chains.each):
        state = dict(vars(chain.state)) | {"moments": chain.state.moments and vars(chain.state.moments)}
        for group in _ARRAY_GROUPS:
            arrays |= {f"{number}/{group}/{name}": values for name, values in (state.pop(group) or {}).items()}
        arrays[f"{number}/trace"] = chain.trace(trace_width(problem.models[field]))
        arrays |= {f"{number}/statistics/{name}": values for name, values in chain.statistics().items()}
        arrays[f"{number}/kept"] = np.array(list(chain.kept_draws.values()))
        states.append({"state": state, "kept": list(chain.kept_draws), "cpu_seconds": chain.cpu_seconds})
    header: dict[str, Any] = {"goal": chains.goal, "finished": chains.finished, "chains": states}
    if chains.assessment:
        parts = vars(chains.assessment)
        header["assessment"] = {name: part for name, part in parts.items() if not isinstance(part, np.ndarray)}
        arrays |= {f"assessment/{name}": part for name, part in parts.items() if isinstance(part, np.ndarray)}
    _write(path, header, arrays)


def read_chains(path: Path, problem: Problem, field: str) -> Chains:
    header, arrays = _read(path)
    model = problem.models[field]
    analysis = problem.analysis
    warmup = analysis.warmup_iterations
    each = []
    for number, saved in enumerate(header["chains"]):
        groups: dict[str, Any] = {group: _under(f"{number}/{group}/", arrays) or None for group in _ARRAY_GROUPS}
        groups["moments"] = groups["moments"] and Moments(**groups["moments"])
        state, trace = ChainState(**saved["state"], **groups), arrays[f"{number}/trace"]
        latent_size = len(state.moments.w) if state.moments else model.latent_size
        found = (len(header["chains"]), state.warmup, latent_size, *trace.shape)
        if found != (analysis.chains, warmup, model.latent_size, state.done, trace_width(model)):
            raise InputError(f"{path.name} does not match the run's analysis.toml. Undo any edit to it, or fit again.")
        kept = dict(zip(saved["kept"], arrays[f"{number}/kept"], strict=True))
        each.append(ChainDraws(state, (trace,), kept, saved["cpu_seconds"], (_under(f"{number}/statistics/", arrays),)))
    assessment = _assessment(header["assessment"], _under("assessment/", arrays)) if "assessment" in header else None
    return Chains(tuple(each), header["goal"], header["finished"], assessment)


def _assessment(header: dict[str, Any], arrays: Arrays) -> Assessment:
    return Assessment(
        log_evidence=Estimate(*map(float, header["log_evidence"])),
        is_approximate=bool(header["is_approximate"]),
        remark=str(header["remark"]),
        under_other_priors=tuple(Estimate(*map(float, each)) for each in header["under_other_priors"]),
        settling=header["settling"] and Settling(*header["settling"]),
        **arrays,
    )


def write_folds(path: Path, comparison: Comparison) -> None:
    folds, scores = comparison.folds, []
    arrays: Arrays = {"fold_of": folds.fold_of, "group_of": folds.group_of}
    for number, by_field in comparison.scored.items():
        for field, scored in by_field.items():
            arrays |= {f"{number}/{field}/{name}": values.to_numpy() for name, values in scored.rows.items()}
            scores.append([number, field, {name: value for name, value in vars(scored).items() if name != "rows"}])
    names = {"labels": folds.labels, "by": folds.by, "column": folds.column}
    _write(path, {"folds": names, "scores": scores, "draws": comparison.problem.analysis.draws}, arrays)


def read_folds(path: Path, problem: Problem) -> Comparison:
    header, arrays = _read(path)
    folds = Folds(arrays["fold_of"], arrays["group_of"], **header["folds"])
    scored: dict[int, dict[str, FoldScores]] = {}
    for number, field, figures in header["scores"]:
        rows = pd.DataFrame(_under(f"{number}/{field}/", arrays), np.flatnonzero(folds.fold_of == number))
        scored.setdefault(number, {})[field] = FoldScores(rows, **figures)
    return Comparison(with_settings(problem, draws=header["draws"]), folds, scored)


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}


def _write(path: Path, header: dict[str, Any], arrays: Arrays) -> None:
    text = json.dumps({"version": VERSION} | header, default=lambda scalar: scalar.item())
    with replacing(path) as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def _read(path: Path) -> tuple[dict[str, Any], Arrays]:
    # Runs get passed around, and a compressed member could unpack to any size.
    with zipfile.ZipFile(path) as archive:
        if any(entry.compress_type != zipfile.ZIP_STORED for entry in archive.infolist()):
            raise ValueError("it was not written by LMA Explorer")
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    header = json.loads(arrays.pop("header").tobytes())
    check_version(header.get("version"), path.name)
    return header, arrays
