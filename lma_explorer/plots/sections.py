"""Sections of HTML that the app and the report share."""

from html import escape

from lma_engine.preparation.problem import Problem
from lma_engine.results.checks import Check
from lma_engine.results.comparison import Comparison
from lma_engine.results.covariates import ratio_of
from lma_engine.results.posterior import Posterior
from lma_explorer.plots.calibration import histogram
from lma_explorer.plots.contrast_table import ContrastTable
from lma_explorer.plots.densities import curves_of, density_cards
from lma_explorer.plots.effect_cards import effect_cards
from lma_explorer.plots.effects import effect_charts
from lma_explorer.plots.layers import link_scale
from lma_explorer.plots.markup import APPROXIMATE, paragraph, table
from lma_explorer.plots.tables import estimates
from lma_explorer.wording import ERRORS_EXPLAINED, approximate_fits, describe_unit, label_of_fit, score_lines


def estimates_section(problem: Problem, posteriors: dict[str, Posterior], final: bool) -> str:
    plane = problem.geography.places.plane
    unit = (describe_unit(plane) or f" The range is in {plane.unit_name}.") * (problem.geography.support == "points")
    forest = estimates({label_of_fit(each): each for each in posteriors.values()}, final)
    about = paragraph(f"Posterior medians, with 95% intervals. The dashed line is zero.{unit}", "muted small")
    return f'<h3>Estimates</h3>{about}<div class="scroll intervals" style="margin-bottom: 18px">{forest}</div>'


def posteriors_section(problem: Problem, posteriors: dict[str, Posterior]) -> str:
    key = ", ".join(f'<b class="{field}">{label_of_fit(each)}</b>' for field, each in posteriors.items())
    return (
        f'<h3>What the data changed</h3><p class="muted small">Each prior in grey, under its posteriors: {key}. '
        f"Every curve is scaled to one height.</p>{density_cards(curves_of(problem, posteriors))}"
    )


def effects_section(problem: Problem, posteriors: dict[str, Posterior]) -> str:
    """Return the covariates' table and the effects that are not mapped, or nothing if there are none."""
    return ContrastTable.of(problem, posteriors).as_html() + charts_section(problem, posteriors)


def charts_section(problem: Problem, posteriors: dict[str, Posterior]) -> str:
    charts = effect_charts(problem, posteriors)
    ratio = ratio_of(problem)
    scale = (
        f"Each effect as a{'n' * (ratio.name[0] == 'o')} {ratio.name}"
        if ratio
        else f"Each effect, {link_scale(problem)}"
    )
    about = f"{scale}: posterior medians, with 95% intervals. The dashed line is no effect."
    about += approximate_fits(posteriors)
    return paragraph(about, "muted small") + effect_cards(charts) if charts else ""


def checks_section(checks: list[Check]) -> str:
    return "".join(
        f'<p><b class="{"good" if check.passed else "caution"}">{"✓" if check.passed else "Look:"} {check.name}.</b> '
        f"{escape(check.text)}</p>"
        for check in sorted(checks, key=lambda check: check.passed)
    )


def comparison_section(comparison: Comparison) -> str:
    headings, *lines = score_lines(comparison)
    histograms = "".join(
        f'<div class="grow"><span class="small {field}">{model.field.label}</span>'
        f"{histogram(comparison.totals(field)['pit'], field)}</div>"
        for field, model in comparison.problem.models.items()
    )
    finding, _, detail = comparison.verdict.partition(": ")
    verdict = f"<b>{escape(finding)}:</b> {escape(detail)}" if detail else escape(finding)
    mark = APPROXIMATE * comparison.is_approximate
    return (
        f'<p class="verdict">{verdict} {mark}</p>'
        f'<div class="scroll" style="flex: none">{table(headings, lines, "labelled")}</div>'
        + paragraph(f"{comparison.folds}. Lower is better, but for coverage. {ERRORS_EXPLAINED}", "muted small")
        + f'<div class="line" style="gap: 16px">{histograms}</div>'
        + paragraph("Calibration (PIT). Flat is right; a U is too sure; a hump is too cautious.", "muted small")
        + "".join(paragraph(caution, "caution small") for caution in comparison.cautions)
    )
