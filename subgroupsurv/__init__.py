"""Survival analysis for patients who differ.

The names in `__all__` are the public interface. The modules behind them are private and may change.
"""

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
from subgroupsurv.regression.cox import Cox
from subgroupsurv.regression.kaplan_meier import KaplanMeier

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "Cox",
    "DataWarning",
    "HomogeneityTest",
    "InputError",
    "KaplanMeier",
    "MissingDataWarning",
    "SeparationWarning",
    "SubgroupsurvWarning",
    "list_datasets",
    "load_dataset",
]
