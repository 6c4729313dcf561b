"""The files of a run folder that other programs read."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from lma_engine.preparation.problem import Problem
from lma_engine.results.answer import Answer
from lma_engine.results.checks import run_checks
from lma_engine.results.comparison import AGGREGATES, Comparison
from lma_engine.results.datatree import groups_of
from lma_engine.results.effects import effect_table
from lma_engine.results.posterior import Posterior
from lma_engine.results.tables import evidence_line, likely_spike_table, parameter_table, row_table, spike_table
from lma_engine.runs.storage.checkpoint import VERSION
from lma_engine.runs.storage.netcdf import netcdf_of
from lma_engine.runs.storage.writing import write_bytes, write_csv, write_json

_SPIKES_SAVED = 50


def write_field(folder: Path, posterior: Posterior) -> None:
    """Write the files that belong to one model."""
    field = posterior.model.field.name
    write_bytes(folder / f"{field}.nc", netcdf_of(groups_of(posterior)))
    write_csv(folder / f"{field}.rows.csv", row_table(posterior))
    if len(posterior.model.operator.spike_nodes):
        write_csv(folder / f"{field}.spikes.csv", spike_table(posterior, _SPIKES_SAVED).reset_index())
    if posterior.model.terms:
        write_csv(folder / f"{field}.effects.csv", effect_table(posterior))


def write_results(
    folder: Path,
    problem: Problem,
    posteriors: dict[str, Posterior],
    comparison: Comparison | None,
    written: Collection[str] = (),
) -> None:
    """Write every file, but those of the fields that have been `written`."""
    for field, posterior in posteriors.items():
        if field not in written:
            write_field(folder, posterior)
    if comparison and comparison.scored:
        _write_comparison(folder, comparison)
    summary: dict[str, Any] = {
        "version": VERSION,
        "notes": problem.notes
        + [f"{p.model.field.label}: {caution}" for p in posteriors.values() for caution in p.cautions],
        "fields": {field: _field_summary(posterior) for field, posterior in posteriors.items()},
    }
    if len(posteriors) > 1 and all(posterior.assessment for posterior in posteriors.values()):
        summary |= _answer_summary(Answer(posteriors))
    write_json(folder / "summary.json", summary)


def write_follow_up(path: Path, summary: dict[str, Any]) -> None:
    write_json(path, {"version": VERSION} | summary)


def _answer_summary(answer: Answer) -> dict[str, Any]:
    evidence = {
        pair.key: {
            "log_bayes_factor": pair.estimate.value,
            "error": pair.estimate.error,
            "better": pair.better,
            "verdict": pair.verdict,
            "is_approximate": pair.is_approximate,
            "under_other_priors": [
                {"spikiness_prior_width": width, "log_bayes_factor": value, "error": error}
                for width, (value, error) in pair.under_other_priors.items()
            ],
        }
        for pair in answer.factors
    }
    return {"evidence": evidence, "answer": [part._asdict() for part in answer.parts]}


def _assessment_summary(posterior: Posterior) -> dict[str, Any]:
    """Chains that were stopped have no assessment, and their evidence is null."""
    assessment = posterior.assessment
    if not assessment:
        return dict.fromkeys(("log_evidence", "log_evidence_error", "evidence_is_approximate"))
    if not len(posterior.model.operator.spike_nodes):
        return evidence_line(posterior)
    return evidence_line(posterior) | {"likely_spikes": likely_spike_table(posterior).reset_index().to_dict("records")}


def _write_comparison(folder: Path, comparison: Comparison) -> None:
    differences = {
        f"{pair.second}_minus_{pair.first}": {
            "log_score": pair.scores["log_score"][0],
            "standard_error": pair.scores["log_score"][1],
            "monte_carlo_error": pair.monte_carlo_error,
            "better": pair.better,
            "share_of_rows_won": pair.share_won,
            "carrying_rows": pair.carrying_rows,
            "scores": {
                name: {"difference": gap, "standard_error": error} for name, (gap, error) in pair.scores.items()
            },
            "verdict": pair.in_words(),
        }
        for pair in comparison.differences
    }
    document = {
        "version": VERSION,
        "method": comparison.problem.analysis.method,
        "is_approximate": comparison.is_approximate,
        "folds": len(comparison.folds),
        "folds_finished": len(comparison.scored),
        "by": comparison.folds.by,
        "rows_scored": len(next(iter(comparison.rows.values()))),
        "aggregates": AGGREGATES,
        "fields": {field: comparison.totals(field) for field in comparison.problem.models},
        "differences": differences,
        "verdict": comparison.verdict,
        "notes": comparison.cautions,
    }
    write_json(folder / "cv.json", document)
    write_csv(folder / "cv.rows.csv", comparison.row_table())


def _field_summary(posterior: Posterior) -> dict[str, Any]:
    return {
        "method": posterior.problem.analysis.method,
        **_assessment_summary(posterior),
        "cpu_seconds": posterior.cpu_seconds,
        "converged": posterior.diagnostics.converged,
        "convergence": posterior.diagnostics.verdict(),
        "chains": len(posterior.chains),
        "draws": posterior.draws_per_chain,
        "numerical_failures": posterior.failures,
        "priors": {name: prior.text for name, prior in posterior.model.priors.items()},
        "parameters": parameter_table(posterior).to_dict("index"),
        "checks": [check._asdict() for check in run_checks(posterior)],
    }
