"""Pieces of HTML. Each escapes the text that it is given, so that a user's text stays text."""

from collections.abc import Iterable
from html import escape
from pathlib import Path

from lma_engine.model.fields.base import FieldKind

STYLE = (Path(__file__).parents[1] / "web" / "style.css").read_text(encoding="utf-8")
SPINNER = '<span class="spinner"></span>'
APPROXIMATE = '<span class="badge" title="From a quick fit">approximate</span>'


def paragraph(text: str, kind: str = "muted") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if text else ""


def bullets(lines: Iterable[str], kind: str = "muted") -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f'<ul class="{kind}">{items}</ul>' if items else ""


def folded_cautions(texts: list[str], shown: int = 2) -> str:
    """Return the first few, with any others a click away, since a note for each fold would fill the page."""
    paragraphs = [paragraph(text, "caution small") for text in texts]
    if len(texts) <= shown + 1:
        return "".join(paragraphs)
    summary = f'<summary class="caution small">{len(texts) - shown} more notes</summary>'
    return f"{''.join(paragraphs[:shown])}<details>{summary}{''.join(paragraphs[shown:])}</details>"


def heading(field: FieldKind, is_approximate: bool = False) -> str:
    label = f"{field.label} {APPROXIMATE * is_approximate}"
    return f'<h3 class="{field.name} cut">{label} <span class="muted">{field.description}</span></h3>'


def table(headings: Iterable[str], lines: Iterable[Iterable[object]], kind: str = "") -> str:
    head = "".join(f"<th>{escape(heading)}</th>" for heading in headings)
    body = "".join(f"<tr>{''.join(f'<td>{escape(str(cell))}</td>' for cell in line)}</tr>" for line in lines)
    return f'<table class="{kind}"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'


def box(kind: str, *parts: str, style: str = "") -> str:
    """Return pieces of HTML in an element of these classes."""
    return f'<div class="{kind}" style="{style}">{"".join(parts)}</div>'


def line(*parts: str, style: str = "") -> str:
    """Return pieces of HTML side by side. An empty one is a gap that pushes the rest to the right."""
    return f'<div class="line" style="{style}">{"".join(part or "<span class=grow></span>" for part in parts)}</div>'


def button(label: str, action: str, value: object = "", kind: str = "", enabled: bool = True, tip: str = "") -> str:
    return (
        f'<button class="{kind}" data-action="{escape(action)}" data-value="{escape(str(value))}" '
        f'title="{escape(tip)}"{" disabled" * (not enabled)}>{escape(label)}</button>'
    )


def checkbox(label: str, action: str, checked: bool, tip: str = "", shows_label: bool = True) -> str:
    box = f'<input type="checkbox" aria-label="{escape(label)}" data-action="{escape(action)}"{" checked" * checked}>'
    return f'<label title="{escape(tip)}">{box} {escape(label) * shows_label}</label>'


def text_box(label: str, action: str, value: str, attributes: str = "") -> str:
    return f'<input aria-label="{escape(label)}" data-action="{escape(action)}" value="{escape(value)}" {attributes}>'


def alert(kind: str, text: str, *buttons: str) -> str:
    role = "alert" if kind == "error" else "status"
    words = f'<span class="grow" style="flex-basis: 50%">{escape(text)}</span>'
    return f'<div role="{role}" class="alert {kind} line wrap">{words}{"".join(buttons)}</div>'


def empty_state(title: str, text: str) -> str:
    return f'<div class="empty"><h3>{escape(title)}</h3>{paragraph(text)}</div>'


def waiting(text: str) -> str:
    return f'<div class="empty muted" role="status">{SPINNER} {escape(text)}…</div>'


def fact(figure: str, detail: str) -> str:
    """Return a card with one large figure. Both arguments are HTML."""
    return f'<div class="card" style="margin-bottom: 8px"><div class="figure">{figure}</div>{detail}</div>'
