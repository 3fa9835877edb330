"""Simulated data with a known truth: the designs of the papers. The names in `__all__` are public."""

from subgroupsurv.simulate.hu import latent_cox
from subgroupsurv.simulate.scoring import accuracy

__all__ = [
    "accuracy",
    "latent_cox",
]
