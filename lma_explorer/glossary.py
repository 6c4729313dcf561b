"""The terms that the app uses, and links to them."""

import tomllib
from html import escape
from pathlib import Path

_SECTIONS: dict[str, dict[str, list[str]]] = tomllib.loads(
    Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")
)
TERMS = {key: name for section in _SECTIONS.values() for key, (name, _) in section.items()}


def term(key: str, text: str = "") -> str:
    """Return a link to a term, which opens beside the page. A term that is not in the glossary is an error."""
    title = f"{TERMS[key]}, in the glossary"
    return f'<a class="term" href="?term={key}" target="glossary" title="{escape(title)}">{escape(text or key)}</a>'


def help_line(*keys: str) -> str:
    links = ", ".join(term(key, _in_a_sentence(TERMS[key].partition(" (")[0])) for key in keys)
    return f'<p class="muted small" style="margin-top: 6px">Explain: {links}.</p>'


def glossary_as_html(first: str) -> str:
    """Return every entry, with the one that was asked for set out above them."""
    entries = {
        key: f"<h4>{escape(name)}</h4><p>{escape(meaning)}</p>"
        for section in _SECTIONS.values()
        for key, (name, meaning) in section.items()
    }
    sections = "".join(
        f'<h2>{title}</h2><div class="entries">{"".join(f"<div>{entries[key]}</div>" for key in section)}</div>'
        for title, section in _SECTIONS.items()
    )
    asked = f'<div class="verdict">{entries[first]}</div>' if first in entries else ""
    return f'<div class="lesson">{asked}{sections}</div>'


def _in_a_sentence(name: str) -> str:
    return name[0].lower() + name[1:] if name[1].islower() and name.split()[0] != "Gibbs" else name
