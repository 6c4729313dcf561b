"""The covariates' rate ratios, odds ratios or differences, with the models side by side."""

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from lma_engine.model.fields import FIELDS
from lma_engine.preparation.problem import Problem
from lma_engine.results.covariates import contrast_table, ratio_of
from lma_engine.results.posterior import Posterior
from lma_explorer.plots.layers import link_scale
from lma_explorer.plots.markup import APPROXIMATE, paragraph
from lma_explorer.plots.tables import forest
from lma_explorer.wording import number

_FIGURES = ["q025", "median", "q975"]


@dataclass(frozen=True, eq=False)
class ContrastTable:
    problem: Problem
    tables: dict[str, pd.DataFrame]  # by field, as `contrast_table` gives them. All have the same lines.
    approximate: set[str]

    @classmethod
    def of(cls, problem: Problem, posteriors: dict[str, Posterior]) -> "ContrastTable":
        tables = {field: contrast_table(each) for field, each in posteriors.items() if each.draws_per_chain}
        return cls(problem, tables, {field for field, each in posteriors.items() if each.is_approximate})

    @property
    def is_empty(self) -> bool:
        return all(table.empty for table in self.tables.values())

    def as_frame(self) -> pd.DataFrame:
        ratio = ratio_of(self.problem)
        measure = ratio.name if ratio else "difference"
        parts = [
            table.assign(measure=measure, field=field, approximate=field in self.approximate)
            for field, table in self.tables.items()
        ]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()

    def as_html(self) -> str:
        if self.is_empty:
            return ""
        ratio = ratio_of(self.problem)
        title = f"{ratio.name.capitalize()}s" if ratio else "Differences"
        if ratio and self.problem.dataset.family.link == "identity":
            title += f" of {self.problem.measured_response.name}"
        scale = "" if ratio else f", {link_scale(self.problem)}"
        about = f"Medians and 95% intervals{scale}, with the chance that each is above {1 if ratio else 0}."
        headings = "".join(
            f'<th class="{field}">{FIELDS[field].label} {APPROXIMATE * (field in self.approximate)}</th>'
            for field in self.tables
        )
        by_model = [table.to_dict("records") for table in self.tables.values()]
        lines = "".join(self._line(list(each), ratio is not None) for each in zip(*by_model, strict=True))
        return (
            f"<h3>{escape(title)}</h3>{paragraph(about, 'muted small')}"
            '<div class="scroll contrasts intervals"><table class="labelled">'
            f"<thead><tr><th></th>{headings}<th></th></tr></thead><tbody>{lines}</tbody></table></div>"
        )

    def _line(self, by_model: list[dict[Any, Any]], is_ratio: bool) -> str:
        first = by_model[0]
        change = (
            f"{first['level']} against {first['reference']}"
            if first["reference"]
            else f"for a rise of {first['level'][1:]}"
        )
        change += f", where {first['given']}" * bool(first["given"])
        intervals = [np.array([each[name] for name in _FIGURES]) for each in by_model]
        cells = "".join(_cell(each, is_ratio) for each in by_model)
        with np.errstate(divide="ignore"):
            picture = forest([np.log(each).clip(-700, 700) if is_ratio else each for each in intervals], [*self.tables])
        name = f'<b>{escape(first["covariate"])}</b> <span class="muted">{escape(change)}</span>'
        return f'<tr><td>{name}</td>{cells}<td class="forest">{picture}</td></tr>'


def chance_in_words(chance: float) -> str:
    """Draws cannot show that anything is certain."""
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def _cell(line: dict[Any, Any], is_ratio: bool) -> str:
    # A ratio such as 1.0004 needs the digits that part it from 1.
    width = line["q975"] - line["q025"]
    digits = int(np.clip(2 - np.floor(np.log10(width)), 3, 9)) if is_ratio and 0 < width < 0.1 * line["median"] else 3
    low, median, high = (number(line[name], digits) for name in _FIGURES)
    chance = f'<div class="muted small">above {int(is_ratio)}: {chance_in_words(line["p_above"])}</div>'
    return f'<td><b>{median}</b> <span class="muted">({low} to {high})</span>{chance}</td>'
