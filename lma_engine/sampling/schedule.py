"""Which moves make up an iteration of the collapsed sampler."""

from lma_engine.model.hyperparameters import SHAPE
from lma_engine.model.model import Model
from lma_engine.sampling.activity import Activity
from lma_engine.sampling.guide import Guide
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.moves.dispersion import Dispersion
from lma_engine.sampling.moves.islands import Islands, island_noises
from lma_engine.sampling.moves.joint_path import JointPath
from lma_engine.sampling.moves.mixing import MixingGivenField
from lma_engine.sampling.moves.noise import FreshNoise, Hamiltonian
from lma_engine.sampling.moves.row_weights import RowWeights
from lma_engine.sampling.moves.sweep import Sweep
from lma_engine.sampling.moves.theta import GuidedStep, Independence, RandomWalk, ThetaWork
from lma_engine.sampling.target import Target
from lma_engine.sampling.trend import Trend

_CYCLE_BUDGET, _MOST_CYCLES = 4000, 20  # the budget is in rows and nodes


def moves_for(target: Target, guide: Guide, trend: Trend) -> list[Move]:
    """Return one iteration's moves."""
    return _cycle(target, guide, trend) * _cycles_per_iteration(target.model)


def _cycles_per_iteration(model: Model) -> int:
    """Among few rows, a gross outlier takes df near 1, where σ and the rows' weights hold each other back.

    Cycles of so small a model cost little beside a whole fit.
    """
    if not model.gross_outliers.any() or model.field.mixing:
        return 1
    size = len(model.response) + model.operator.shape[1]
    return min(max(_CYCLE_BUDGET // size, 1), _MOST_CYCLES)


def _cycle(target: Target, guide: Guide, trend: Trend) -> list[Move]:
    """A move may come more than once. Those of the field come after the last that leaves x out of date."""
    model, mixing, work = target.model, target.model.field.mixing, ThetaWork(target, guide, trend)

    def of_theta(*kinds: type[RandomWalk | Independence | GuidedStep]) -> list[Move]:
        return [kind(work) for kind in kinds] if len(guide.origin) else []

    # Beside a joint path, short steps of the noise cost little. They free a spike that is far from its surrogate.
    aim = 0.97 if mixing and model.operator.continuous else 0.8
    field: list[Move] = [Hamiltonian(target, aim) if target.discrete else FreshNoise(target)]
    if target.discrete and len(island_noises(target.system)):
        field.append(Islands(target))
    if model.family.shape == "df":
        field.append(RowWeights(target))
    if mixing is None:
        return of_theta(RandomWalk, Independence) + field
    # Where U holds θ back, the dispersion would be held back with it.
    if target.discrete and target.table.coordinate[SHAPE] >= 0:
        field.append(Dispersion(target))
    field.append(MixingGivenField(target, mixing, trend))
    if not model.operator.continuous:
        return of_theta(RandomWalk) + (of_theta(Independence, GuidedStep) + field) * 2
    activity = Activity(len(target.current.log_u))
    return [JointPath(work, mixing, activity), Sweep(target, mixing, activity), *of_theta(Independence), *field]
