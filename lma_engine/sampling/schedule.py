"""Which moves make up an iteration of the collapsed sampler."""

from lma_engine.model.fields.base import MixingLaw
from lma_engine.model.fields.laplace import GammaMixing
from lma_engine.model.hyperparameters import SHAPE
from lma_engine.sampling.guide import Guide
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.moves.dispersion import Dispersion
from lma_engine.sampling.moves.held_variances import HeldVariances
from lma_engine.sampling.moves.islands import Islands, island_noises
from lma_engine.sampling.moves.joint_path import JointPath
from lma_engine.sampling.moves.mixing import MixingGivenField
from lma_engine.sampling.moves.noise import FreshNoise, Hamiltonian
from lma_engine.sampling.moves.row_weights import RowWeights
from lma_engine.sampling.moves.sweep import Sweep
from lma_engine.sampling.moves.theta import GuidedStep, Independence, RandomWalk, ThetaWork
from lma_engine.sampling.moves.unnoticed import Unnoticed
from lma_engine.sampling.target import Target
from lma_engine.sampling.trend import Trend


def moves_for(target: Target, guide: Guide, trend: Trend) -> list[Move]:
    """A move may come more than once. Those of the field come after the last that leaves x out of date."""
    model, mixing, work = target.model, target.model.field.mixing, ThetaWork(target, guide, trend)

    def of_theta(*kinds: type[RandomWalk | Independence | GuidedStep]) -> list[Move]:
        return [kind(work) for kind in kinds] if len(guide.origin) else []

    field: list[Move] = [Hamiltonian(target) if target.discrete else FreshNoise(target)]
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
        return of_theta(RandomWalk, Independence) + field + of_theta(GuidedStep) + field
    mix, far, step = *_mesh_moves(work, mixing), of_theta(GuidedStep)
    return mix + step + (far or of_theta(Independence) + step) + mix + of_theta(RandomWalk) + field


def _mesh_moves(work: ThetaWork, mixing: MixingLaw) -> tuple[list[Move], list[Move]]:
    """Return the moves that mix U, and those that carry θ and U far together. The second kind need a gamma law."""
    sweep = Sweep(work.target, mixing)
    mix: list[Move] = [sweep, Unnoticed(work.target, mixing, sweep.log_noticed)]
    if not isinstance(mixing, GammaMixing):
        return mix, []
    held, path = HeldVariances(work, sweep.log_noticed), JointPath(work)
    return mix + [held] * bool(len(held.coordinates)), [path] * bool(len(path.coordinates))
