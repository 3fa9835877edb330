"""Sizes and seeds of the studies, from settings.ini. SUBGROUPSURV_PROFILE chooses the profile."""

import os
from configparser import ConfigParser
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

PROFILE: str = os.environ.get("SUBGROUPSURV_PROFILE", "quick")


def setting(name: str) -> int:
    parser = ConfigParser()
    parser.read(Path(__file__).parents[2] / "settings.ini")
    return parser.getint(PROFILE, name)


def with_error(values: ArrayLike) -> str:
    """A mean and its Monte Carlo standard error."""
    return f"{np.mean(values):.3f} ± {np.std(values) / np.sqrt(np.size(values)):.3f}"
