"""The four studies of Walder and Hanks, under their priors and under the defaults, beside what they report.

python -m benchmarks.paper CASES [--keep FOLDER]

CASES holds columbus.toml, slovenia.toml, gambia.toml and lagos.toml. It prints the tables of docs/paper.md.
"""

import argparse
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

from lma_engine import Analysis, InputError
from lma_engine.results.tables import parameter_table
from lma_engine.runs.execution.pool import WorkerPool, default_workers
from lma_engine.runs.run import Run
from lma_engine.runs.starting import start_run
from lma_explorer.wording import number

FIELDS, FOLDS = ("grf", "lma"), 10
PRIORS = ("its priors", "our defaults")
REPORTED: dict[str, Any] = tomllib.loads(Path(__file__).with_name("paper_figures.toml").read_text(encoding="utf-8"))


def run_study(case: Path, pool: WorkerPool, folder: Path) -> dict[str, Run]:
    analysis, runs = Analysis.from_toml(case).replace(fields=FIELDS, folds=FOLDS), {}
    for label, priors in zip(PRIORS, (analysis.priors, {}), strict=True):
        print(f"{case.stem}, under {label}", file=sys.stderr, flush=True)
        out = folder / f"{case.stem}-{label.split()[1]}"
        runs[label] = run = start_run(analysis.replace(priors=priors), pool, out, cross_validate=True, resume=True)
        if run.follow() or run.error:
            raise run.error or KeyboardInterrupt
    return runs


def table(headings: list[str], lines: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(cells)} |\n" for cells in (headings, ["---"] * len(headings), *lines))


def estimates(reported: dict[str, Any], runs: dict[str, Run]) -> str:
    """The paper gives means and 95% intervals. Ours are medians, since some of these posteriors have no stable mean."""
    ours = {
        (label, field): parameter_table(run.fit.posterior(field)) for label, run in runs.items() for field in FIELDS
    }
    lines = []
    for name, theirs in reported["estimates"].items():
        cells = []
        for field, figures in zip(FIELDS, theirs, strict=True):
            found = [ours[label, field].loc[name, ["median", "q025", "q975"]] for label in runs if figures]
            spreads = [(centre, (high - low) / 3.92) for centre, low, high in filter(len, [figures, *found])]
            cells += [f"{number(mid)} ± {number(sd, 2)}".replace("-", "−") for mid, sd in spreads] or [""] * 3
        lines.append([f"`{name}`", *cells])
    return table(["", *(f"{field.upper()}, {source}" for field in FIELDS for source in ("the paper", *runs))], lines)


def scores(reported: dict[str, Any], runs: dict[str, Run]) -> list[list[str]]:
    grf, lma = reported["bcvs"]
    lines = [
        [
            reported["title"],
            "the paper",
            f"{grf:,.1f}",
            f"{lma:,.1f}",
            f"{lma - grf:.1f}",
            "",
            "the LMA" if lma < grf else "the GRF",
        ]
    ]
    for label, run in runs.items():
        assert run.comparison is not None
        totals, (difference,) = [run.comparison.totals(field) for field in FIELDS], run.comparison.differences
        bcvs = [f"{each['bcvs']:,.1f} ± {each['bcvs_error']:.1f}{'†' * (not each['bcvs_reliable'])}" for each in totals]
        gaps = ["{:.1f} ± {:.1f}".format(*difference.scores[score]) for score in ("bcvs", "log_score")]
        verdict = f"the {difference.better.upper()}" if difference.better else "no clear difference"
        lines.append(["", label, *bcvs, *gaps, verdict + "‡" * (not all(each["converged"] for each in totals))])
    return [[cell.replace("-", "−") for cell in line] for line in lines]


def speeds(reported: dict[str, Any], runs: dict[str, Run]) -> list[str]:
    pairs, marks = [reported["ess_per_second"]], [""]
    for run in runs.values():
        posteriors = [run.fit.posterior(field) for field in FIELDS]
        pairs.append([each.diagnostics.ess_bulk.min() / each.cpu_seconds for each in posteriors])
        marks.append("‡" * (not all(each.diagnostics.converged for each in posteriors)))
    return [
        reported["title"],
        *(
            f"{number(grf, 2)} ÷ {number(lma, 2)} = {grf / lma:.1f}{mark}"
            for (grf, lma), mark in zip(pairs, marks, strict=True)
        ),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("--keep", type=Path, help="keep the runs here, and resume any that are there")
    parser.add_argument("--workers", type=int, default=default_workers(16))
    arguments = parser.parse_args()
    cases = {name: arguments.cases / f"{name}.toml" for name in REPORTED}
    if missing := [case.name for case in cases.values() if not case.is_file()]:
        print(f"Left out, since {arguments.cases} lacks them: {', '.join(missing)}", file=sys.stderr)
    with WorkerPool(arguments.workers) as pool, tempfile.TemporaryDirectory() as scratch:
        try:
            studies = {
                name: run_study(case, pool, arguments.keep or Path(scratch))
                for name, case in cases.items()
                if case.is_file()
            }
        except InputError as error:
            raise SystemExit(f"Error: {error}") from None
    headings = ["study", "under", "BCVS, GRF", "BCVS, LMA", "BCVS, LMA − GRF", "log score, LMA − GRF", "better"]
    print(table(headings, [line for name, runs in studies.items() for line in scores(REPORTED[name], runs)]))
    print(table(["study", "the paper", *PRIORS], [speeds(REPORTED[name], runs) for name, runs in studies.items()]))
    for name, runs in studies.items():
        print(f"### {REPORTED[name]['title']}\n\n{estimates(REPORTED[name], runs)}")


if __name__ == "__main__":
    main()
