"""Propensity weights, against R's glm (reference/competing_risks.R), and the planning of an interaction."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import subgroupsurv as sgs

R = json.loads((Path(__file__).parent / "reference" / "competing_risks.json").read_text())
GBSG = sgs.load_dataset("gbsg")
FORMULA = "hormon ~ age * meno + factor(grade) + log(nodes)"
pytestmark = pytest.mark.filterwarnings("error::subgroupsurv.SubgroupsurvWarning", "error::RuntimeWarning")


def test_weights_agree_with_glm():
    own_arm = np.where(GBSG.hormon[:20] == 1, R["propensity"], 1 - np.array(R["propensity"]))
    assert_allclose(sgs.propensity_weights(GBSG, FORMULA)[:20], 1 - own_arm, rtol=1e-7)
    assert_allclose(sgs.propensity_weights(GBSG, FORMULA, "inverse")[:20], 1 / own_arm, rtol=1e-7)


def test_spelling_units_and_order_change_nothing():
    arm = GBSG.hormon.map({0: "Placebo", 1: "Drug"})
    df = GBSG.assign(**{"the arm": arm}, age=1e6 * GBSG.age)[::-1].set_axis(np.zeros(len(GBSG)))
    weights = sgs.propensity_weights(df, FORMULA.replace("hormon", "the arm"))
    assert weights.index.equals(df.index)
    assert_allclose(weights[::-1], sgs.propensity_weights(GBSG, FORMULA), rtol=1e-7)


def test_other_arms_and_incomplete_rows_get_no_weight():
    colon = sgs.load_dataset("colon").query("etype == 2")
    with pytest.raises(sgs.InputError, match="3 arms"):
        sgs.propensity_weights(colon, "rx ~ nodes")
    with pytest.warns(sgs.MissingDataWarning, match="'nodes' in 12"):
        weights = sgs.propensity_weights(colon, "rx ~ nodes", control="Obs", treated="Lev+5FU")
    used = colon[(colon.rx != "Lev") & colon.nodes.notna()]
    pd.testing.assert_series_equal(weights.dropna(), sgs.propensity_weights(used, "rx ~ nodes"))
    with pytest.raises(sgs.InputError, match="'hormon' in 1"):
        sgs.propensity_weights(GBSG.assign(hormon=GBSG.hormon.shift()), FORMULA, missing="raise")


@pytest.mark.parametrize(
    "formula, settings, message",
    [
        ("age + meno", {}, "treatment ~ terms"),
        ("Surv(rfstime, status) ~ age", {}, "treatment ~ terms"),
        ("hormone ~ age", {}, "Did you mean 'hormon'"),
        ("age ~ meno", {}, "arms"),
        ("hormon ~ age + months", {}, "collinear"),
        ("hormon ~ age + I(1 - hormon)", {}, "do not overlap"),
        ("age > 50 ~ age", {}, "do not overlap"),
        ("hormon ~ age + strata(meno)", {}, "strata"),
        ("hormon ~ age", {"kind": "ate"}, "kind"),
        ("hormon ~ age", {"control": 7}, "not an arm"),
    ],
)
def test_bad_input_is_named(formula, settings, message):
    with pytest.raises(sgs.InputError, match=message):
        sgs.propensity_weights(GBSG.assign(months=12 * GBSG.age), formula, **settings)


def test_poor_overlap_is_reported_and_a_rare_treatment_is_not():
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"x": rng.normal(size=3000), "noise": rng.logistic(size=3000)})
    sgs.propensity_weights(df.assign(arm=df.noise + 0.3 * df.x > 3.5), "arm ~ x")
    with pytest.warns(sgs.DataWarning, match="overlap poorly.*kind='overlap'"):
        sgs.propensity_weights(df.assign(arm=df.noise + 3 * df.x > 0), "arm ~ x", "inverse")


def test_a_level_in_one_arm_is_named_and_left_out():
    df = GBSG.assign(rare=(GBSG.hormon == 1) & (GBSG.pid % 30 == 0))
    with pytest.warns(sgs.SeparationWarning, match="rare"):
        weights = sgs.propensity_weights(df, "hormon ~ age + rare")
    assert weights[df.rare].between(0, 1e-6, inclusive="right").all()
    assert_allclose(weights[~df.rare], sgs.propensity_weights(df[~df.rare], "hormon ~ age"), rtol=1e-6)


@pytest.mark.parametrize(
    "settings", [{"ratio": 1}, {"ratio": -2}, {"power": 80}, {"power": 0.01}, {"share": 1}]
)
def test_a_plan_refuses_impossible_numbers(settings):
    with pytest.raises(sgs.InputError, match=next(iter(settings))):
        sgs.interaction_events(**{"ratio": 2} | settings)


def test_a_code_for_missing_gets_a_warning():
    with pytest.warns(sgs.DataWarning, match="'age' repeats 999"):
        sgs.propensity_weights(GBSG.assign(age=GBSG.age.mask(GBSG.index % 100 == 0, 999)), "hormon ~ age")
