"""The fields. Each mixing law has a file."""

from lma_engine.model.fields.base import FieldKind
from lma_engine.model.fields.laplace import GAMMA_MIXING
from lma_engine.model.fields.normal_inverse_gaussian import InverseGaussianMixing

FIELDS = {
    field.name: field
    for field in (
        FieldKind("grf", "GRF", "Gaussian random field"),
        FieldKind("lma", "LMA", "Laplace moving average", GAMMA_MIXING),
        FieldKind("nig", "NIG", "Normal inverse Gaussian field", InverseGaussianMixing()),
        FieldKind("none", "No field", "Regression alone", spatial=False),
    )
}
