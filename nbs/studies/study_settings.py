"""Sizes and seeds of the studies, from settings.ini. SUBGROUPSURV_PROFILE chooses the profile."""

import os
from configparser import ConfigParser
from pathlib import Path

PROFILE: str = os.environ.get("SUBGROUPSURV_PROFILE", "quick")


def setting(name: str) -> int:
    parser = ConfigParser()
    parser.read(Path(__file__).parents[2] / "settings.ini")
    return parser.getint(PROFILE, name)
