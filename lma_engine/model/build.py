"""Put a model together from data, a space and priors."""

import math
from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.errors import InputError
from lma_engine.linalg.structure import structure_of
from lma_engine.model.families.base import Family
from lma_engine.model.fields.base import FieldKind
from lma_engine.model.model import Model, parameters_of
from lma_engine.model.outliers import least_squares_residuals
from lma_engine.model.priors import coefficient_prior, column_of_ones, default_key, default_prior, explicit_priors
from lma_engine.space.operator import Operator, no_field

_WATCHED_ROWS = 12


def build_model(
    field: FieldKind,
    family: Family,
    operator: Operator,
    projection: sp.csr_array,
    design: Floats,
    response: Floats,
    size: Floats,
    *,
    priors: Mapping[str, str],
    nugget: bool = False,
    skew: bool = False,
    diagonal: float = 1.0,
    constant: Floats | None = None,
    gross_outliers: Bools | None = None,
    node_links: Ints | None = None,
) -> Model:
    """Return the model for these rows, whose default priors depend on them alone.

    `diagonal` is that of the sites' bounding box, in the mesh's unit. `constant` are coefficients that make the
    predictor 1, where no column does that alone. `gross_outliers` do not count in the default priors. `node_links` are
    the pairs of nodes that a row can share.
    """
    # A model that is only to be simulated from has no response, and takes the link's own scale for its priors.
    observed = not np.isnan(response).all()
    identity = observed and family.link == "identity"
    ordinary = np.ones(len(size), bool) if gross_outliers is None else ~gross_outliers
    residuals = np.zeros(len(size))
    if observed:
        residuals = least_squares_residuals(design, family.empirical(response, size), ordinary.astype(float))
    response_sd = residual_sd = 1.0
    if identity:
        response_sd = float(response[ordinary].std(ddof=1))
        residual_sd = math.sqrt(residuals[ordinary] @ residuals[ordinary] / max(ordinary.sum() - design.shape[1], 1))
    if not residual_sd > 1e-9 * response_sd:
        raise InputError("The covariates give the response exactly, so nothing is left to model. Drop one of them.")

    explicit = explicit_priors(priors)
    resolved = {
        name: explicit.get(name) or default_prior(default_key(name, operator.continuous), residual_sd, diagonal)
        for name in parameters_of(field, family, operator.continuous, nugget, skew)
    }
    least_sigma = 1e-4 * response_sd if identity else 0.0
    if "sigma" in resolved and resolved["sigma"].quantile(0.999) < least_sigma:
        raise InputError(
            f"The prior {resolved['sigma'].text} lies below {least_sigma:.3g}, which is 1/10,000 of the response's "
            "sd. The sampler loses its precision there: allow a larger sigma."
        )
    if constant is None:
        constant = column_of_ones(design)
    pooled = family.pooled(response[ordinary], size[ordinary]) if observed else 0.0
    model = Model(
        field=field,
        family=family,
        operator=operator if field.spatial else no_field(projection.shape[1]),
        projection=projection,
        design=design,
        response=response,
        size=size,
        coefficient_prior=coefficient_prior(explicit.get("beta"), design, constant, response_sd, pooled),
        priors=resolved,
        guesses={},
        least_sigma=least_sigma,
        watched_rows=_watched_rows(residuals),
        gross_outliers=~ordinary,
        node_pairs=_node_pairs(projection.shape[1], node_links if field.spatial else None),
    )
    model.guesses.update(_guesses(model, residual_sd * (0.7 if identity else 0.5), diagonal))
    return model


def _node_pairs(nodes: int, links: Ints | None) -> sp.csr_array:
    pairs = sp.eye_array(nodes)
    if links is not None:
        pairs = pairs + sp.csr_array((np.ones(len(links)), (links.max(axis=1), links.min(axis=1))), (nodes, nodes))
    return structure_of(pairs)


def _watched_rows(residuals: Floats) -> Ints:
    """Return rows that span the residuals, from the lowest to the highest, where spikes would be."""
    ranks = np.linspace(0, len(residuals) - 1, _WATCHED_ROWS).round().astype(int)
    return np.unique(np.argsort(residuals, kind="stable")[ranks])


def _guesses(model: Model, sd: float, diagonal: float) -> dict[str, float]:
    """Return one plausible set of hyperparameters, under every name that a prior can take."""
    guesses = {"sigma": sd, "skew": 0.0, "df": 8.0, "dispersion": 5.0}
    if not model.field.spatial:
        return guesses

    def within_prior(parameter: str, guess: float, readable_times_paper: float) -> float:
        prior = model.priors[parameter]
        bounds = prior.quantile([0.01, 0.99]).clip(0, 1e20)
        low, high = bounds if prior.quantity == parameter else readable_times_paper / bounds[::-1].clip(1e-20)
        return float(np.clip(guess, low, high))

    operator = model.operator
    kappa = within_prior("kappa", 4 * operator.range_factor / diagonal or 0.7, operator.range_factor)
    tau = within_prior("tau", kappa**2, kappa**2) if "tau" in model.priors else 1.0
    guesses |= {"kappa": kappa, "tau": tau, "sd": sd, "spikiness": kappa**2 / tau}
    guesses["range"] = operator.range_factor / kappa if kappa else math.inf
    guesses[model.field.scale] = sd / math.sqrt(operator.spectrum.variance(kappa) * model.variance_factor * tau)
    return guesses
