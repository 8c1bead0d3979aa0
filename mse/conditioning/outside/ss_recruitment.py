"""The stock–recruit curve of a Stock Synthesis run, and the target that it calls MSY."""

import math

import numpy as np

from mse.conditioning.outside.assessed import Notes, lag_one
from mse.errors import InputError
from mse.formats.ss_report import Report
from mse.formats.toml import Document
from mse.messages import tr
from mse.notices import notice

_RICKER, _CONSTANT, _FLAT_TOPPED = 2, 4, 6
_CURVES = {
    _RICKER: "ricker",
    3: "beverton-holt",
    _CONSTANT: "constant",
    _FLAT_TOPPED: "beverton-holt",
}
_FLAT_ENOUGH = 0.01


def unfished_recruits(report: Report) -> float:
    return math.exp(report.parameters["sr_ln(r0)"][0])


def shape_label(report: Report) -> str:
    """The parameter after R0 is steepness, or Ricker's β."""
    labels = list(report.parameters)
    return labels[labels.index("sr_ln(r0)") + 1]


def steepness(curve: str, shape: np.ndarray) -> np.ndarray:
    return 0.2 * np.exp(0.8 * shape) if curve == "ricker" else shape


def recruitment(report: Report, notes: Notes) -> Document:
    code = _curve_code(report)
    if code not in _CURVES:
        raise InputError(
            tr(
                "{path}: its stock–recruit curve is number {code}, which is unknown here. Run the "
                "model with Beverton–Holt (3 or 6), Ricker (2) or constant recruitment (4).",
                path=report.path,
                code=code,
            )
        )
    curve, shape = _CURVES[code], np.array(report.parameters[shape_label(report)][0])
    sigma, deviations = report.parameters["sr_sigmar"][0], _deviations(report)
    if len(deviations) >= 10 and deviations.std() > 1.5 * sigma:
        notes.warnings.append(
            notice(
                "recruitment-sigma-low",
                "Past recruitment varied by {spread:.2f}, much more than the sigmaR of {sigma:.2f} "
                "that the future is given. Consider raising recruitment.sigma.",
                spread=deviations.std(),
                sigma=sigma,
            )
        )
    stated = report.parameters.get("sr_autocorr", (0.0, 0.0))[0]
    return {
        "curve": curve,
        "steepness": None if code == _CONSTANT else float(steepness(curve, shape)),
        "sigma": sigma,
        "autocorrelation": (stated or round(lag_one(deviations), 3)) if sigma else None,
    }


def check_flat_top(report: Report, highest: float, notes: Notes) -> None:
    """The plain curve stands for the flat-topped one only if they agree up to this share of B0."""
    if _curve_code(report) != _FLAT_TOPPED:
        return
    h = report.parameters[shape_label(report)][0]
    excess = 4 * h * highest / (1 - h + (5 * h - 1) * highest) - 1
    if excess > _FLAT_ENOUGH:
        raise InputError(
            tr(
                "{path}: its Beverton–Holt curve is flat above B0, and the one here is not: at the "
                "stock's highest SSB it gives {excess:.0%} more recruits. Run the model with "
                "curve 3.",
                path=report.path,
                excess=excess,
            )
        )
    notes.left_out.append(
        tr(
            "The flat top of the Beverton–Holt curve, above B0. At no assessed SSB does it change "
            "the recruits by 1%."
        )
    )


def _curve_code(report: Report) -> int:
    for words in report.preamble("SPAWN_RECRUIT")[:5]:
        if "Function:" in words:
            return int(words[words.index("Function:") + 1])
        if "SR_Function" in words:
            return int(words[0])
    raise report.missing("SPAWN_RECRUIT")


def _deviations(report: Report) -> np.ndarray:
    table = report.optional("SPAWN_RECRUIT", "exp_recr", "dev", "era", labelled=True)
    deviations = table.having("era", "Main").numbers("dev") if table else np.zeros(0)
    return deviations[np.isfinite(deviations)]


def reference(report: Report) -> Document:
    """A run may be told to call an SPR or a depletion its MSY. Then so does the model."""
    msy, b0 = report.quantity("ssb_msy"), report.quantity("ssb_unfished")
    if not (msy and b0):
        return {"basis": "msy"}
    proxy = any(
        math.isclose(msy, report.quantity(n) or 0, rel_tol=1e-4) for n in ("ssb_spr", "ssb_btgt")
    )
    return {"basis": "depletion", "target": msy / b0} if proxy else {"basis": "msy"}
