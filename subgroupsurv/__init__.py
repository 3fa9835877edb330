"""Survival analysis for patients who differ.

The names in `__all__` are the public interface. The modules behind them are private and may change.
"""

from subgroupsurv import simulate
from subgroupsurv.combine.model import DivideAndCombine
from subgroupsurv.combine.selection import AdaptiveLasso
from subgroupsurv.combine.sites import combine_summaries, summarize_subset
from subgroupsurv.combine.summaries import SubsetSummary
from subgroupsurv.core.errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    MissingDataWarning,
    SeparationWarning,
    SubgroupsurvWarning,
)
from subgroupsurv.core.resampling import HomogeneityTest
from subgroupsurv.datasets import list_datasets, load_dataset
from subgroupsurv.frailty.fused import FusedFrailty
from subgroupsurv.frailty.inference import FrailtyBootstrap, FrailtyTest
from subgroupsurv.frailty.shared import Frailty
from subgroupsurv.multistate.graph import count_transitions
from subgroupsurv.multistate.model import MultiState
from subgroupsurv.multistate.reshape import stays_from_long, stays_from_wide
from subgroupsurv.regression.buckley_james import BuckleyJames
from subgroupsurv.regression.cox import Cox
from subgroupsurv.regression.kaplan_meier import KaplanMeier
from subgroupsurv.report.discovery import Report, discover
from subgroupsurv.subgroups.change_plane import ChangePlaneCox
from subgroupsurv.subgroups.fusion_aft import FusionAFT
from subgroupsurv.subgroups.fusion_cox import FusionCox
from subgroupsurv.subgroups.mixture_aft import MixtureAFT
from subgroupsurv.subgroups.mixture_cox import MixtureCox
from subgroupsurv.subgroups.oracle_aft import OracleAFT
from subgroupsurv.subgroups.oracle_cox import OracleCox
from subgroupsurv.subgroups.validation import Validation, validate
from subgroupsurv.tables.dates import time_between
from subgroupsurv.tables.reader import read_table
from subgroupsurv.widgets.playground import playground

__version__ = "0.1.0"

__all__ = [
    "AdaptiveLasso",
    "BuckleyJames",
    "ChangePlaneCox",
    "ConvergenceWarning",
    "Cox",
    "DataWarning",
    "DivideAndCombine",
    "Frailty",
    "FrailtyBootstrap",
    "FrailtyTest",
    "FusedFrailty",
    "FusionAFT",
    "FusionCox",
    "HomogeneityTest",
    "InputError",
    "KaplanMeier",
    "MissingDataWarning",
    "MixtureAFT",
    "MixtureCox",
    "MultiState",
    "OracleAFT",
    "OracleCox",
    "Report",
    "SeparationWarning",
    "SubgroupsurvWarning",
    "SubsetSummary",
    "Validation",
    "combine_summaries",
    "count_transitions",
    "discover",
    "list_datasets",
    "load_dataset",
    "playground",
    "read_table",
    "simulate",
    "stays_from_long",
    "stays_from_wide",
    "summarize_subset",
    "time_between",
    "validate",
]
