"""The answer, rankings and follow-ups, as the command line prints them. Prose is wrapped for 80 columns."""

import math
import os
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

from rich import box
from rich.table import Column, Table

from lma_engine.model.fields import FIELDS
from lma_engine.results.answer import Answer
from lma_engine.results.ranking import Ranking
from lma_engine.runs.follow_ups import heavy_errors, power
from lma_explorer.cli.terminal import new_console

_WIDTH = 79
_INDENT = "   "
_JOINER = "\N{NO-BREAK SPACE}"
_APPROXIMATE = "~"
_UNRELIABLE = "!"


def print_answer(answer: Answer) -> None:
    print()
    _print_wrapped("The answer" + ", from quick fits, and so approximate" * answer.is_approximate, "bold underline")
    for number, part in enumerate(answer.parts, 1):
        print()
        _print_wrapped(f"{number}. {part.question} {part.headline}", "bold")
        _print_finding(part.sentences, part.cautions)


def print_offer_of_chains(out: Path) -> None:
    print()
    _print_wrapped("A quick fit did not settle, and may be far off. The chains are exact:", "bold red")
    print(_INDENT + command_for_chains(out))


def print_offer_of_a_mesh(out: Path) -> None:
    print()
    _print_wrapped("To fit again on the mesh that the check advises:", "bold")
    print(_INDENT + _command_to_refit(out, "refined", "--refine-mesh"))


def command_for_chains(out: Path) -> str:
    return _command_to_refit(out, "chains", "--method", "collapsed")


def command_for_a_quick_fit(out: Path) -> str:
    return _command_to_refit(out, "quick", "--method", "quick")


def _command_to_refit(out: Path, suffix: str, *options: str) -> str:
    beside = Path(os.path.normpath(out / os.pardir)) / f"{out.resolve().name}-{suffix}"
    words = ["lma-explorer", "fit", str(out / "analysis.toml"), *options, "--out", str(beside)]
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def print_ranking(ranking: Ranking) -> None:
    _print_ranking_table(ranking)
    for caution in ranking.cautions:
        _print_wrapped(caution, "yellow")
    print()
    _print_wrapped(ranking.verdict, "bold")


def print_heavy_errors(study: heavy_errors.HeavyErrors) -> None:
    assert study.ranking
    print()
    _print_wrapped(heavy_errors.QUESTION, "bold")
    _print_ranking_table(study.ranking)
    _print_finding([study.in_words()], study.ranking.cautions)


def print_power(study: power.Power) -> None:
    first, second = study.fields
    headings = {first: f"for {FIELDS[first].label}", "unclear": "unclear", second: f"for {FIELDS[second].label}"}
    counts = study.table
    headings |= {name: name.replace("_", " ") for name in ("failed", "not_settled") if counts[name].any()}
    table = _table("truth", *headings.values())
    for truth, line in counts.iterrows():
        table.add_row(FIELDS[str(truth)].label, *(str(line[column]) for column in headings))
    print()
    _print_wrapped(power.QUESTION, "bold")
    new_console().print(table, "")
    _print_finding([study.in_words()], [])


def _print_ranking_table(ranking: Ranking) -> None:
    table = _table("", "log\nevidence", "less\nthe best", "leave-\none-out", "less\nthe best")
    lines = ranking.table
    are_approximate = lines["evidence_is_approximate"] & lines["log_evidence"].notna()
    for name, line in lines.iterrows():
        table.add_row(
            str(name),
            _figure(line["log_evidence"], 2) + (_APPROXIMATE if are_approximate[name] else " "),
            _gap(line["log_bayes_factor"], line["log_bayes_factor_error"], 2),
            _figure(line["elpd_loo"], 1) + (_UNRELIABLE if line["unreliable_rows"] else " "),
            _gap(line["elpd_difference"], line["elpd_difference_error"], 1),
        )
    console = new_console()
    console.print(table, width=min(console.width, _WIDTH))
    key = ["Higher is better. ± is the evidence's Monte Carlo error, and leave-one-out's standard error."]
    key += [f"{_APPROXIMATE} marks an approximate figure."] * bool(are_approximate.any())
    key += [f"{_UNRELIABLE} marks an unreliable score."] * bool(lines["unreliable_rows"].any())
    _print_wrapped(" ".join(key), "dim")
    print()


def _table(first: str, *others: str) -> Table:
    columns = [Column(first, overflow="fold"), *(Column(text, justify="right", no_wrap=True) for text in others)]
    return Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0))


def _figure(value: float, digits: int) -> str:
    return f"{value:z,.{digits}f}" if math.isfinite(value) else "none"


def _gap(value: float, error: float, digits: int) -> str:
    if not math.isfinite(value):
        return ""
    return "best" if value == 0 else f"{_figure(value, digits)} ± {_figure(error, digits)}"


def _print_finding(sentences: list[str], cautions: list[str]) -> None:
    _print_wrapped(" ".join(sentences), None, _INDENT)
    for caution in cautions:
        _print_wrapped(f"Caution: {caution}", "yellow", _INDENT)


def _print_wrapped(text: str, style: str | None, indent: str = "") -> None:
    console = new_console()
    joined = re.sub(r" ([±=]) ", rf"{_JOINER}\1{_JOINER}", text)
    lines = textwrap.fill(joined, min(console.width, _WIDTH) - len(indent), break_on_hyphens=False)
    console.print(textwrap.indent(lines, indent).replace(_JOINER, " "), style=style, soft_wrap=True)
