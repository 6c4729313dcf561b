"""`fit --heavy-errors` and `fit --power`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lma_engine.errors import InputError
from lma_engine.preparation.problem import Problem
from lma_engine.results.posterior import Posterior
from lma_engine.runs.execution.tasks import Executor
from lma_engine.runs.follow_ups import heavy_errors, power
from lma_engine.runs.storage.folder import HEAVY_ERRORS, POWER, RunFolder
from lma_engine.runs.storage.result_files import write_follow_up
from lma_explorer.cli.findings import print_heavy_errors, print_power
from lma_explorer.cli.progress import watch_heavy_errors, watch_power


@dataclass(frozen=True)
class FollowUps:
    wants_heavy_errors: bool
    wants_power: bool
    repeats: int

    def check(self, problem: Problem) -> None:
        """Refuse before any sampling, and before a folder is made."""
        if self.wants_heavy_errors and (cause := heavy_errors.why_not(problem)):
            raise InputError(f"{cause} Leave out --heavy-errors.")
        if self.wants_power:
            power.check_repeats(self.repeats)
            if cause := power.why_not(problem):
                raise InputError(f"{cause} Or leave out --power.")

    def run(self, posteriors: dict[str, Posterior], executor: Executor, out: Path) -> bool:
        """Print and save each one that was asked for. Return whether a signal ended it."""
        if self.wants_heavy_errors:
            comparison = heavy_errors.HeavyErrors(posteriors, executor)
            interrupted = watch_heavy_errors(comparison, executor)
            if comparison.error:
                raise comparison.error
            if comparison.ranking:
                print_heavy_errors(comparison)
                _save(out, HEAVY_ERRORS, comparison.summary())
            if interrupted:
                return True
        if not self.wants_power:
            return False
        study = power.Power(posteriors, executor, self.repeats)
        interrupted = watch_power(study)
        if study.done:
            print_power(study)
            _save(out, POWER, study.summary())
        if study.error:
            raise study.error
        return interrupted


def _save(out: Path, name: str, summary: dict[str, Any]) -> None:
    with RunFolder(out) as folder:
        write_follow_up(folder.path / name, summary)
