# The public interface. `__init__.py` reads this file, and loads each name on first use.
# An editor offers a stub's name only if it is imported as itself.

from . import simulate as simulate
from .combine.model import DivideAndCombine as DivideAndCombine
from .combine.selection import AdaptiveLasso as AdaptiveLasso
from .sites.exchange import combine_summaries as combine_summaries
from .sites.exchange import score_subset as score_subset
from .sites.exchange import summarize_subset as summarize_subset
from .sites.messages import ScoreRequest as ScoreRequest
from .sites.messages import SubsetScore as SubsetScore
from .sites.messages import SubsetSummary as SubsetSummary
from .core.errors import ConvergenceWarning as ConvergenceWarning
from .core.errors import DataWarning as DataWarning
from .core.errors import InputError as InputError
from .core.errors import MissingDataWarning as MissingDataWarning
from .core.errors import SeparationWarning as SeparationWarning
from .core.errors import SubgroupsurvWarning as SubgroupsurvWarning
from .core.resampling import HomogeneityTest as HomogeneityTest
from .datasets import list_datasets as list_datasets
from .datasets import load_dataset as load_dataset
from .effects.subgroup_effects import SubgroupEffects as SubgroupEffects
from .frailty.fused import FusedFrailty as FusedFrailty
from .frailty.inference import FrailtyBootstrap as FrailtyBootstrap
from .frailty.inference import FrailtyTest as FrailtyTest
from .frailty.shared import Frailty as Frailty
from .latent.cox_estimators import FusionCox as FusionCox
from .latent.cox_estimators import MixtureCox as MixtureCox
from .latent.cox_estimators import OracleCox as OracleCox
from .latent.linear_estimators import FusionAFT as FusionAFT
from .latent.linear_estimators import MixtureAFT as MixtureAFT
from .latent.linear_estimators import OracleAFT as OracleAFT
from .multistate.graph import count_transitions as count_transitions
from .multistate.model import MultiState as MultiState
from .multistate.reshape import stays_from_long as stays_from_long
from .multistate.reshape import stays_from_wide as stays_from_wide
from .plane.change_plane import ChangePlaneCox as ChangePlaneCox
from .regression.buckley_james import BuckleyJames as BuckleyJames
from .regression.cox import Cox as Cox
from .regression.hypotheses import ChiSquaredTest as ChiSquaredTest
from .regression.kaplan_meier import KaplanMeier as KaplanMeier
from .regression.splitting import split_follow_up as split_follow_up
from .report.discovery import Report as Report
from .report.discovery import discover as discover
from .report.playground import playground as playground
from .rules.subgroup_rule import SubgroupRule as SubgroupRule
from .tables.adam import read_adam as read_adam
from .tables.dates import time_between as time_between
from .tables.reader import read_table as read_table
from .tables.redcap import read_redcap as read_redcap
from .trial.validation import Validation as Validation
from .trial.validation import validate as validate

__version__: str
