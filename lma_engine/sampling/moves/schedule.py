"""Which moves make up an iteration of the collapsed sampler."""

from lma_engine.model.hyperparameters import family_coordinates
from lma_engine.sampling.adaptation.mixing_regression import MixingRegression
from lma_engine.sampling.adaptation.student_mixture import StudentMixture
from lma_engine.sampling.moves.base import Move
from lma_engine.sampling.moves.family_parameters import FamilyParameters
from lma_engine.sampling.moves.islands import Islands, island_noises
from lma_engine.sampling.moves.latent import LatentGibbs, SplitHMC
from lma_engine.sampling.moves.marginal_hmc import MarginalHMC
from lma_engine.sampling.moves.mixing_gibbs import MixingGibbs
from lma_engine.sampling.moves.mixture_moves import CrankNicolson, Independence
from lma_engine.sampling.moves.patch_gibbs import PatchGibbs
from lma_engine.sampling.moves.random_walk import RandomWalk
from lma_engine.sampling.moves.row_weights import RowWeights
from lma_engine.sampling.moves.theta import ThetaWork
from lma_engine.sampling.moves.transport_independence import TransportIndependence
from lma_engine.sampling.target.density import Target

_MOST_COORDINATES_WITHOUT_HMC = 4
# Target acceptance rates of split HMC. Beside marginal HMC its short steps cost little, and they free a spike that is
# far from its surrogate.
_USUAL_ACCEPTANCE = 0.8
_ACCEPTANCE_BESIDE_SPIKES = 0.97


def moves_for(target: Target, mixture: StudentMixture, regression: MixingRegression) -> list[Move]:
    """Return one iteration's moves.

    A move may come more than once. Those of the latent vector come after the last that leaves x out of date.
    """
    model, mixing = target.model, target.model.field.mixing
    work = ThetaWork(target, mixture, regression)

    def of_theta(*kinds: type[RandomWalk | Independence | CrankNicolson]) -> list[Move]:
        return [kind(work) for kind in kinds] if len(mixture.origin) else []

    moves_mixing = mixing is not None and target.on_mesh
    has_many_coordinates = bool(model.terms) and len(mixture.origin) > _MOST_COORDINATES_WITHOUT_HMC
    latent: list[Move] = [LatentGibbs(target)] if not target.discrete else []
    if target.discrete:
        latent.append(SplitHMC(target, _ACCEPTANCE_BESIDE_SPIKES if moves_mixing else _USUAL_ACCEPTANCE))
        if len(island_noises(target.system)):
            latent.append(Islands(target))
        # Where U or other coordinates hold θ back, the family's parameters would be held back with it.
        if len(family_coordinates(model)) and (mixing or has_many_coordinates):
            latent.append(FamilyParameters(target))
    if model.family.has_row_weights:
        latent.append(RowWeights(target))
    backup = [MarginalHMC(work, is_backup=True)] if model.family.has_row_weights and not moves_mixing else []
    if mixing is None:
        if has_many_coordinates:
            return [MarginalHMC(work, is_backup=True), TransportIndependence(work), *latent]
        return [*backup, *of_theta(RandomWalk, Independence), *latent]
    if not target.on_mesh:
        latent.append(MixingGibbs(target, mixing, regression))
        first = [MarginalHMC(work)] if has_many_coordinates else [*backup, *of_theta(RandomWalk)]
        return [*first, *(of_theta(Independence, CrankNicolson) + latent) * 2]
    hmc = MarginalHMC(work)
    return [
        hmc,
        PatchGibbs(target, mixing, hmc.trajectory.leverage, work.perturbation),
        *of_theta(Independence),
        *latent,
    ]
