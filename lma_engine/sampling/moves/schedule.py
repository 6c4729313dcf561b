"""Which moves make up an iteration of the collapsed sampler."""

from lma_engine.model.hyperparameters import SHAPE
from lma_engine.model.model import Model
from lma_engine.sampling.adaptation.leverage import Leverage
from lma_engine.sampling.adaptation.mixing_regression import MixingRegression
from lma_engine.sampling.adaptation.student_mixture import StudentMixture
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.moves.dispersion import Dispersion
from lma_engine.sampling.moves.islands import Islands, island_noises
from lma_engine.sampling.moves.latent import LatentGibbs, SplitHMC
from lma_engine.sampling.moves.marginal_hmc import MarginalHMC
from lma_engine.sampling.moves.mixing_gibbs import MixingGibbs
from lma_engine.sampling.moves.patch_gibbs import PatchGibbs
from lma_engine.sampling.moves.row_weights import RowWeights
from lma_engine.sampling.moves.theta import CrankNicolson, Independence, RandomWalk, ThetaWork
from lma_engine.sampling.target.density import Target

_CYCLE_BUDGET, _MOST_CYCLES = 4000, 20  # the budget is in rows and nodes


def moves_for(target: Target, mixture: StudentMixture, regression: MixingRegression) -> list[Move]:
    """Return one iteration's moves."""
    return _cycle(target, mixture, regression) * _cycles_per_iteration(target.model)


def _cycles_per_iteration(model: Model) -> int:
    """Among few rows, a gross outlier takes df near 1, where σ and the rows' weights hold each other back.

    Cycles of so small a model cost little beside a whole fit.
    """
    if not model.gross_outliers.any() or model.field.mixing:
        return 1
    size = len(model.response) + model.operator.shape[1]
    return min(max(_CYCLE_BUDGET // size, 1), _MOST_CYCLES)


def _cycle(target: Target, mixture: StudentMixture, regression: MixingRegression) -> list[Move]:
    """A move may come more than once. Those of the field come after the last that leaves x out of date."""
    model = target.model
    mixing = target.model.field.mixing
    work = ThetaWork(target, mixture, regression)

    def of_theta(*kinds: type[RandomWalk | Independence | CrankNicolson]) -> list[Move]:
        return [kind(work) for kind in kinds] if len(mixture.origin) else []

    # Beside a joint path, short steps of the noise cost little. They free a spike that is far from its surrogate.
    target_acceptance = 0.97 if mixing and model.operator.continuous else 0.8
    latent: list[Move] = [SplitHMC(target, target_acceptance) if target.discrete else LatentGibbs(target)]
    if target.discrete and len(island_noises(target.system)):
        latent.append(Islands(target))
    if model.family.shape == "df":
        latent.append(RowWeights(target))
    if mixing is None:
        return of_theta(RandomWalk, Independence) + latent
    # Where U holds θ back, the dispersion would be held back with it.
    if target.discrete and target.table.coordinate[SHAPE] >= 0:
        latent.append(Dispersion(target))
    latent.append(MixingGibbs(target, mixing, regression))
    if not model.operator.continuous:
        return of_theta(RandomWalk) + (of_theta(Independence, CrankNicolson) + latent) * 2
    leverage = Leverage(len(target.current.log_u))
    return [MarginalHMC(work, mixing, leverage), PatchGibbs(target, mixing, leverage), *of_theta(Independence), *latent]
