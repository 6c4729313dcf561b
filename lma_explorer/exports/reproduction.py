"""The analysis file and the Python that give a run's draws again."""

import dataclasses
import pprint
from typing import Any

from lma_engine.analysis.description import Analysis
from lma_engine.runs.run import Run
from lma_engine.runs.storage.inputs import name_of, with_inputs_moved


def as_toml(run: Run) -> str:
    command = "cv" if run.comparison else "fit"
    return f"# lma-explorer {command} analysis.toml --out run\n{_portable(run).to_toml()}"


def as_python(run: Run) -> str:
    """Return a script. Every value is written by `pprint`, so that no name in the data can become code."""
    analysis = _portable(run)
    defaults = {field.name: field.default for field in dataclasses.fields(Analysis)}
    priors = {key: text for key, text in analysis.priors.items() if text != "default"}
    arguments = vars(analysis) | {"mesh": analysis.mesh.given() or None, "priors": priors or None}
    lines = "".join(
        f"    {key}={_literal(value, len(key) + 5)},\n"
        for key, value in arguments.items()
        if value is not None and (value != defaults[key] or key == "seed")
    )
    fitting = "fits = lma.fit(analysis)\n"
    if run.comparison:
        fitting = "comparison = lma.cross_validate(analysis)\nprint(comparison.verdict)\nfits = comparison.fits\n"
    return (
        f"import lma_engine as lma\n\nanalysis = lma.Analysis(\n{lines})\n{fitting}"
        'for field, fit in fits.items():\n    print(field, fit.summary(), sep="\\n")\n'
    )


def _portable(run: Run) -> Analysis:
    """Return the analysis with its files named as they are in one folder."""
    analysis = with_inputs_moved(run.problem.analysis, name_of)
    if comparison := run.comparison:
        return analysis.replace(folds=comparison.folds.column or len(comparison.folds), by=comparison.folds.by)
    return analysis


def _literal(value: Any, indent: int) -> str:
    plain = {key: _python(each) for key, each in value.items()} if isinstance(value, dict) else _python(value)
    return pprint.pformat(plain, width=100 - indent, compact=True, sort_dicts=False).replace("\n", "\n" + " " * indent)


def _python(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else value
