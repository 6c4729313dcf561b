"""The fields. Each mixing law has a file."""

from lma_engine.model.fields.base import Field
from lma_engine.model.fields.laplace import GammaMixing
from lma_engine.model.fields.normal_inverse_gaussian import InverseGaussianMixing

FIELDS = {
    field.name: field
    for field in (
        Field("grf", "GRF", "Gaussian random field"),
        Field("lma", "LMA", "Laplace moving average", GammaMixing()),
        Field("nig", "NIG", "Normal inverse Gaussian field", InverseGaussianMixing()),
        Field("none", "No field", "Regression alone", spatial=False),
    )
}
