"""Simulated data with a known truth: the designs of the papers. The names in `__all__` are public."""

from subgroupsurv.simulate.five_states import (
    heart_failure,
    heart_failure_probabilities,
    heart_failure_transitions,
)
from subgroupsurv.simulate.frailty import fused_frailty, gamma_frailty, two_outcome_frailty
from subgroupsurv.simulate.hu import latent_cox
from subgroupsurv.simulate.registry import clayton_oakes, write_registry
from subgroupsurv.simulate.scoring import accuracy
from subgroupsurv.simulate.wei import change_plane, change_plane_trial
from subgroupsurv.simulate.yan import latent_aft

__all__ = [
    "accuracy",
    "change_plane",
    "change_plane_trial",
    "clayton_oakes",
    "fused_frailty",
    "gamma_frailty",
    "heart_failure",
    "heart_failure_probabilities",
    "heart_failure_transitions",
    "latent_aft",
    "latent_cox",
    "two_outcome_frailty",
    "write_registry",
]
