"""Put a model together from rows, a space, terms and priors."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Bools, Floats, Ints
from lma_engine.errors import InputError
from lma_engine.model.coefficients import coefficient_prior, column_of_ones
from lma_engine.model.families.base import Family
from lma_engine.model.fields.base import FieldKind
from lma_engine.model.fields.parameters import STAND_INS, field_guesses, field_parameters
from lma_engine.model.model import Model
from lma_engine.model.outliers import least_squares_residuals
from lma_engine.model.parameters import Parameter, Prior, Scales, sigma_parameter
from lma_engine.model.priors import explicit_priors, suited_to
from lma_engine.model.rows import Rows
from lma_engine.model.terms.base import Term
from lma_engine.space.operator import Operator, no_field

_WATCHED_ROWS = 12
_LEAST_SIGMA = 1e-4  # of the response's sd


def build_model(
    field: FieldKind,
    family: Family,
    operator: Operator,
    rows: Rows,
    *,
    priors: Mapping[str, str],
    terms: tuple[Term, ...] = (),
    nugget: bool = False,
    skew: bool = False,
    diagonal: float = 1.0,
    constant: Floats | None = None,
    gross_outliers: Bools | None = None,
    latent_pairs: sp.csr_array | None = None,
) -> Model:
    """Return the model for these rows, whose default priors depend on them alone.

    `diagonal` is that of the sites' bounding box, or of one cluster of them, in the mesh's unit. `constant` are
    coefficients that make the predictor 1, where no column does that alone. `gross_outliers` do not count in the
    default priors.
    """
    # A model that is only to be simulated from has no response, and takes the link's own scale for its priors.
    observed = not np.isnan(rows.response).all()
    identity = observed and family.link == "identity"
    ordinary = np.ones(len(rows), bool) if gross_outliers is None else ~gross_outliers
    residuals = np.zeros(len(rows))
    if observed:
        linear = family.empirical(rows.response, rows.size)
        residuals = least_squares_residuals(rows.design, linear, ordinary.astype(float))
    scales = Scales(diagonal=diagonal)
    if identity:
        scales = _scales_of_response(rows.response[ordinary], residuals[ordinary], rows.design.shape[1], diagonal)

    parameters = parameters_of(field, family, terms, operator.continuous, nugget, skew, scales)
    explicit = explicit_priors(priors)
    resolved = _resolved_priors(parameters, explicit)
    least_sigma = _LEAST_SIGMA * scales.response_sd if identity else 0.0
    if "sigma" in resolved and resolved["sigma"].quantile(0.999) < least_sigma:
        raise InputError(
            f"The prior {resolved['sigma'].text} lies below {least_sigma:.3g}, which is 1/10,000 of the response's "
            "sd. The sampler loses its precision there: allow a larger sigma."
        )
    if constant is None:
        constant = column_of_ones(rows.design)
    pooled = family.pooled(rows.response[ordinary], rows.size[ordinary]) if observed else 0.0
    if latent_pairs is None:
        latent_pairs = sp.csr_array(sp.eye_array(rows.projection.shape[1] + sum(term.size for term in terms)))
    model = Model(
        field=field,
        family=family,
        operator=operator if field.spatial else no_field(rows.projection.shape[1]),
        terms=terms,
        rows=rows,
        scales=scales,
        coefficient_prior=coefficient_prior(explicit.get("beta"), rows.design, constant, scales, pooled),
        parameters=parameters,
        priors=resolved,
        least_sigma=least_sigma,
        watched_rows=_watched_rows(residuals),
        gross_outliers=~ordinary,
        latent_pairs=latent_pairs,
    )
    if not field.spatial:
        return model
    guesses = field_guesses(operator, resolved, model.variance_factor, scales)
    guessed = {name: replace(each, guess=guesses.get(name, each.guess)) for name, each in parameters.items()}
    return replace(model, parameters=guessed)


def parameters_of(
    field: FieldKind,
    family: Family,
    terms: tuple[Term, ...],
    on_mesh: bool,
    nugget: bool,
    skew: bool,
    scales: Scales,
) -> dict[str, Parameter]:
    """Return a model's parameters, in the order in which its traces hold them."""
    of_field = field_parameters(field, on_mesh, skew, scales)
    parameters = [parameter for parameter in of_field if parameter.name != "skew"]
    parameters += [parameter for term in terms for parameter in term.parameters(scales)]
    if nugget or family.link == "identity":
        parameters.append(sigma_parameter(scales))
    parameters += [parameter for parameter in of_field if parameter.name == "skew"]
    return {parameter.name: parameter for parameter in (*parameters, *family.parameters)}


def _scales_of_response(response: Floats, residuals: Floats, columns: int, diagonal: float) -> Scales:
    response_sd = float(response.std(ddof=1))
    residual_sd = math.sqrt(residuals @ residuals / max(len(response) - columns, 1))
    if not residual_sd > 1e-9 * response_sd:
        raise InputError("The covariates give the response exactly, so nothing is left to model. Drop one of them.")
    # The field and the error are guessed to share the residual variance equally.
    return Scales(residual_sd, response_sd, diagonal, typical_sd=0.7 * residual_sd)


def _resolved_priors(parameters: Mapping[str, Parameter], explicit: Mapping[str, Prior]) -> dict[str, Prior]:
    priors = {}
    for name, parameter in parameters.items():
        if name in explicit:
            priors[name] = suited_to(parameter, explicit[name])
        elif name not in STAND_INS.values():
            default = parameter.default or parameters[STAND_INS[name]].default
            assert default is not None
            priors[name] = default
    return priors


def _watched_rows(residuals: Floats) -> Ints:
    """Return rows that span the residuals, from the lowest to the highest, where spikes would be."""
    ranks = np.linspace(0, len(residuals) - 1, _WATCHED_ROWS).round().astype(int)
    return np.unique(np.argsort(residuals, kind="stable")[ranks])
