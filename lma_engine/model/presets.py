"""The priors of the four studies in Walder and Hanks."""

_UNIT_HALFNORMALS = dict.fromkeys(("kappa", "xi", "lambda"), "halfnormal(1)")

PRESETS = {
    "default": {},
    # The paper's "scale 10" is a variance: that is what its appendix uses, and what gives its table.
    "columbus": {
        "beta": "normal(0, 1000)",
        "kappa2": "halfnormal(1)",
        "xi2": "halfnormal(3.1623)",
        "lambda2": "halfnormal(3.1623)",
        "sigma2": "halfnormal(1)",
    },
    "slovenia": {"beta": "normal(0, 1000)", **_UNIT_HALFNORMALS, "sigma2": "invgamma(1, 1)"},
    "gambia": {"beta": "normal(0, 3.1623)", **_UNIT_HALFNORMALS, "tau": "halfnormal(1)"},
    "lagos": {"beta": "normal(0, 31.623)", **_UNIT_HALFNORMALS, "tau": "halfnormal(1)", "sigma2": "halfnormal(1)"},
}
