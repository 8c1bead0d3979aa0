"""Builders that the tests of the verdict share."""

import mse
from mse.performance.evaluation import Evaluation
from mse.report.cautions import cautions, deciding_assumptions
from mse.report.findings import findings_of
from mse.report.language import language
from tests.support import PERFECT

NOISY = {"recruitment.sigma": 0.6}
BAN = {"rule": {"kind": "constant", "multiplier": 0}}


def at(*multipliers, **more):
    variants = {f"f{m}": {"rule": {"kind": "constant", "multiplier": m}} for m in multipliers}
    return PERFECT | {"variants": variants | more}


def productivity(value, **keys):
    return {"recruitment": {"productivity": value}, **keys}


def said(result, lang="en"):
    found = findings_of(Evaluation(result), language(lang))
    told = [*deciding_assumptions(found.names), *cautions(found.names)]
    return " ".join([found.headline, *found.reasons, *found.caveats, *found.information, *told])


def chosen(result, **options):
    return mse.verdict(result, **options).query("chosen")["procedure"].tolist()
