"""A run's report: one HTML file, with no script, that asks nothing of any host."""

import base64
from html import escape

from lma_engine.errors import counted
from lma_engine.results.answer import Answer
from lma_engine.results.checks import run_checks
from lma_engine.results.units import Units, offered_units, units_of
from lma_engine.runs.run import Run
from lma_explorer.exports.figure import FigureOptions, figure_file
from lma_explorer.exports.reproduction import as_toml
from lma_explorer.plots.answer_cards import answer_cards
from lma_explorer.plots.contrast_table import chance_in_words
from lma_explorer.plots.densities import curves_of
from lma_explorer.plots.figures import EFFECT_MAP, SPACES, Figure, Subject, figures_of
from lma_explorer.plots.hot_spots import HOT_SPOT_OR_SPIKE, HotSpots
from lma_explorer.plots.layers import Reading
from lma_explorer.plots.markup import STYLE, alert, box, bullets, heading, paragraph, table
from lma_explorer.plots.sections import (
    checks_section,
    comparison_section,
    effects_section,
    estimates_section,
    posteriors_section,
)
from lma_explorer.plots.spike_table import ranked_spikes, ranking_field, spikes_as_html, with_spikes
from lma_explorer.wording import NOT_A_MAP, describe_model, describe_space, number

_WIDTH, _DPI = 170, 160
_PLACES_LISTED = 10
_SPIKES_NUMBERED = 5
_CITATION = (
    "The models are those of Walder and Hanks, “Bayesian Analysis of Spatial Generalized Linear Mixed Models with "
    "Laplace Moving Average Random Fields”. They were fitted with LMA Explorer {version}."
)
_ALL_APPROXIMATE = "This is a quick fit, so every result in this report is approximate."
_PAGE = """
body { max-width: 900px; margin: 40px auto; padding: 0 20px; background: white; font: 14px/1.5 system-ui, sans-serif; }
h1 { font-size: 26px; margin: 0 0 4px; }
h2 { font-size: 19px; margin: 36px 0 10px; padding-bottom: 4px; border-bottom: 1px solid var(--rule); }
h1, p, li { overflow-wrap: anywhere; }
h3 { margin-top: 16px; }
figure { margin: 18px 0; text-align: center; break-inside: avoid; }
img { width: min(100%, 700px); }
.answer { display: grid; grid-template-columns: repeat(auto-fit, minmax(260px, 1fr)); gap: 10px; margin: 14px 0; }
.answer .card { gap: 4px; padding: 12px 14px; break-inside: avoid; }
pre { white-space: pre-wrap; }
"""


def report_of(run: Run, threshold: float | None = None, scale: str = "model") -> str:
    """`scale` names the units of the response and the threshold."""
    problem = run.problem
    posteriors = run.fit.drawn()
    comparison = run.comparison
    units = units_of(problem, scale)
    reading = Reading(units, units.usual_threshold() if threshold is None else threshold)
    figures = figures_of(Subject.of(run))

    def shown(*names: str) -> str:
        return "".join(_figure(run, name, figures[name], reading) for name in names if name in figures)

    spiky = with_spikes(posteriors)
    sections = {
        "Maps": _other_units(run, units) + shown("fitted", "field", "difference", "sd", "transect"),
        "Hot spots": _hot_spots(run, reading) + shown("exceedance"),
        "Spikes": _scrolling(spikes_as_html(ranked_spikes(spiky, _PLACES_LISTED), spiky)) + shown("spikes")
        if spiky
        else "",
        "Effects": effects_section(problem, posteriors)
        + shown(*(name for name in figures if name.startswith(EFFECT_MAP))),
        "Parameters": estimates_section(problem, posteriors, True) + posteriors_section(problem, posteriors),
        "Scores": comparison_section(comparison) + shown("gains") if comparison else "",
        "Diagnostics": "".join(
            heading(each.model.field, each.is_approximate) + checks_section(run_checks(each))
            for each in posteriors.values()
        )
        + shown("residuals", "traces"),
        "Data": _data(run) + shown("data"),
        "Model": _model(run) + shown(*SPACES),
        "Reproducing and citing": _provenance(run),
    }
    body = "".join(f"<h2>{title}</h2>{text}" for title, text in sections.items() if text)
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" '
        """content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">"""
        f"<title>{escape(run.record['name'])}</title><style>{STYLE}{_PAGE}</style></head>"
        f"<body>{_summary(run)}{body}</body></html>\n"
    )


def _figure(run: Run, name: str, figure: Figure, reading: Reading) -> str:
    options = FigureOptions(name, threshold=reading.threshold, scale=reading.units.scale, width=_WIDTH, dpi=_DPI)
    numbered = _SPIKES_NUMBERED * (name == "spikes")
    image = base64.b64encode(figure_file(run, options, numbered_spikes=numbered)).decode()
    label = escape(figure.label)
    about = figure.about + " The numbers are those of the table." * bool(numbered)
    caption = f'<figcaption class="muted"><b>{label}.</b> {escape(about)}</figcaption>'
    return f'<figure><img alt="{label}" src="data:image/png;base64,{image}">{caption}</figure>'


def _scrolling(wide: str) -> str:
    return f'<div class="scroll">{wide}</div>'


def _other_units(run: Run, units: Units) -> str:
    usual = next(iter(offered_units(run.problem).values()))
    offer = f"These show {units.label}. For {usual.label}, make the report with --scale {usual.scale}."
    return paragraph(offer) if units.scale == "model" != usual.scale else ""


def _hot_spots(run: Run, reading: Reading) -> str:
    """Return the ranking by the model that ranks the spikes."""
    posteriors = run.fit.drawn()
    posterior = posteriors[ranking_field(posteriors)]
    found = HotSpots.of(posterior, *reading)
    headings = ["Place", "Chance", "Fitted (95% interval)", "Observed"]
    lines = [
        [
            f"{place['#']}. {place['Place']}",
            chance_in_words(place["Chance"]),
            f"{number(place['Median'])} ({number(place['2.5%'])} to {number(place['97.5%'])})",
            number(place["Observed"]),
        ]
        for place in found.table.head(_PLACES_LISTED).to_dict("records")
    ]
    return (
        heading(posterior.model.field, posterior.is_approximate)
        + paragraph(found.summary, "")
        + paragraph(found.painting.note, "caution")
        + _scrolling(table(headings, lines, "labelled"))
        + paragraph(HOT_SPOT_OR_SPIKE, "muted small spaced")
    )


def _summary(run: Run) -> str:
    posteriors = run.fit.drawn()
    answer = box("answer", answer_cards(Answer(posteriors))) if len(posteriors) > 1 else ""
    verdict = f"By folds: {run.comparison.verdict}" if run.comparison else ""
    preface = alert("notice", _ALL_APPROXIMATE) * run.problem.analysis.is_quick
    cautions = [f"{each.model.field.label}: {text}" for each in posteriors.values() for text in each.cautions]
    subject = f"{run.record['subject']}. Begun {run.record['created'][:10]}."
    cautions += ["The run was stopped before its end."] * (not run.fit.finished)
    return (
        f"<h1>{escape(run.record['name'])}</h1>{paragraph(subject)}{preface}{answer}"
        f"{paragraph(verdict, 'verdict')}{''.join(alert('notice', text) for text in cautions)}"
    )


def _data(run: Run) -> str:
    rows, data = run.problem.geography.table, run.problem.dataset
    size = f"{rows.name} has {counted(len(rows), 'row')}, of which {data.fitted.sum():,} were fitted."
    notes = run.problem.notes + [NOT_A_MAP] * (not run.problem.geography.has_geometry)
    return paragraph(size, "") + (bullets(notes, "") or paragraph("Nothing was guessed, repaired or dropped."))


def _model(run: Run) -> str:
    problem = run.problem
    fields = " and ".join(f"{model.field.description} ({model.field.label})" for model in problem.models.values())
    laws = dict.fromkeys(prior.text for model in problem.models.values() for prior in model.priors.values())
    return (
        paragraph(f"{problem.analysis.formula}: {describe_model(problem)}.", "")
        + paragraph(f"The fields: {fields}, on {describe_space(problem.geography)}.", "")
        + "<h3>Priors</h3>"
        + bullets((f"{each.title}: {each.sentence}" for each in curves_of(problem)), "")
        + paragraph(f"As laws: {'; '.join(laws)}; beta ~ {problem.analysis.priors['beta']}.")
    )


def _provenance(run: Run) -> str:
    analysis, software = run.problem.analysis, run.record["software"]
    lengths = ", ".join(
        f"{each.draws_per_chain:,} for the {each.model.field.label}" for each in run.fit.drawn().values()
    )
    sampler = (
        f"The {analysis.method} sampler ran {counted(analysis.chains, 'chain')} from seed {analysis.seed}, "
        f"with {analysis.warmup:,} warm-up iterations each. Draws per chain: {lengths}."
    )
    if run.problem.analysis.is_quick:
        sampler = f"These are quick fits, by expectation propagation from seed {analysis.seed}, and are approximate."
    return (
        paragraph(sampler, "")
        + paragraph(_CITATION.format(version=software.get("lma-explorer", "")), "")
        + paragraph("Versions: " + ", ".join(f"{name} {version}" for name, version in software.items()) + ".")
        + f"<pre>{escape(as_toml(run))}</pre>"
    )
