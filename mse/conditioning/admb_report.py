"""MESTOCK's for_R.rep: the estimates and settings that can be had from it alone."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from mse.assessment.integrated.inputs import SERIES, Inputs
from mse.assessment.integrated.settings import Settings
from mse.errors import InputError
from mse.formats.admb import read_report
from mse.formats.lengths import bins_table
from mse.formats.schema import validate
from mse.formats.toml import Document
from mse.messages import tr
from mse.population.biology import logistic

#: ADMB's names for the parameters, and ours.
NAMES = {
    "log_Linf": "l_inf",
    "log_k": "k",
    "log_Lo": "recruit_length",
    "log_aedad": "a0",
    "log_bedad": "cv",
    "log_M": "natural_mortality",
    "log_h": "steepness",
    "log_L50": "peak",
    "log_sigma1": "left",
    "log_sigma2": "right",
    "log_L50c": "survey_peak",
    "log_sigma1c": "survey_left",
    "log_sigma2c": "survey_right",
    "log_Ro": "r0",
    "dev_log_Ro": "deviations",
    "log_F": "f",
    "log_qflo": "q",
    "log_qcru": "survey_q",
    "log_b": "cpue_exponent",
}
_GEAR = ("log_L50f", "log_s1", "log_s2", "log_L50c", "log_s1c", "log_s2c")
_LIFE = "Loo_k_Lo_alfa_beta_M_h_dt"


class Report:
    def __init__(self, path: Path) -> None:
        self.path, self._entries = path, read_report(path)
        self.steps = self["Yrs"][0].astype(int)
        _ = self["B0_R0_alfaSR_betaSR"]  # the last entry, so a short file is refused at once

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._entries:
            raise InputError(
                tr(
                    "{path}: '{name}' is missing. The file is cut short, or not MESTOCK's.",
                    path=self.path,
                    name=name,
                )
            )
        return self._entries[name]

    def is_of(self, inputs: Inputs) -> bool:
        same_steps = np.array_equal(inputs.series["step"], self.steps)
        return same_steps and np.allclose(
            inputs.series["catch"], self["Desembarques"][0], rtol=1e-4
        )

    def parameters(self, inputs: Inputs) -> dict[str, np.ndarray]:
        """Under ADMB's names. The printed R0 includes the first deviation, so R0 comes from α."""
        life = self[_LIFE][0, :7]
        alpha, h = self["B0_R0_alfaSR_betaSR"][0, 2], life[6]
        names = list(NAMES)
        found = dict(zip(names, np.log(life)[:, None], strict=False))
        found |= {name: self[entry].ravel() for name, entry in zip(names[7:], _GEAR, strict=False)}
        exponent = inputs.settings.parameters.cpue_exponent.value
        return found | {
            "log_Ro": np.log([alpha * (5 * h - 1) / (4 * h)]),
            "dev_log_Ro": self["Dev_log_R"][0],
            "log_F": np.log(self["Mort_F"][0]),
            "log_qflo": np.log(self["q_flo"].ravel()),
            "log_qcru": np.log(self["q_cru"].ravel()[-1:]),
            "log_b": np.log([exponent]),
        }

    def inputs(self) -> Inputs:
        """Settings without the .dat file. Priors and sample sizes are not in the report."""
        life, bins = self[_LIFE][0].tolist(), self["Tallas"][0]
        priors = {
            name: {"value": value} for name, value in zip(NAMES.values(), life[:7], strict=False)
        }
        priors["peak"] = {"value": float(np.exp(self["log_L50f"].ravel()[-1]))}
        cpue_time, exponent = self._cpue_model()
        settings = {
            "ages": self["N"].shape[1],
            "lag": self._lag(),
            "spawning_time": self["dts"].item(),
            "cpue_time": cpue_time,
            "length_bins": bins_table(bins),
            "parameters": priors | {"cpue_exponent": {"value": exponent}},
            "blocks": {
                "selectivity": self._changes("Sel_f"),
                "survey_selectivity": self._changes("Sel_srv"),
                # Only the last block's catchability is used, so the others' steps do not matter.
                "catchability": self.steps[: self["q_flo"].size].tolist(),
            },
        } | self._at_length()
        observed = {"catch": "Desembarques", "cpue": "CPUE", "survey": "Surveys"}
        cvs = {"catch_cv": "cv_capt", "cpue_cv": "cv_cpue", "survey_cv": "cv_cru"}
        series = {"step": self.steps, **SERIES} | {k: self[name][0] for k, name in observed.items()}
        series |= {key: self[name].ravel()[-1] for key, name in cvs.items()}
        empty = np.zeros((len(self.steps), len(bins)))
        samples = {"lengths": empty, "survey_lengths": empty}
        return Inputs(validate(Settings, settings, self.path), pd.DataFrame(series), samples)

    def _changes(self, name: str) -> list[int]:
        return self.steps[1:][np.diff(self[name], axis=0).any(axis=1)].tolist()

    def _lag(self) -> int:
        """The lag at which the curve turns SSB into the report's expected recruits."""
        ssb, expected = self["Biomasa_desovante"][0], self["Reclutamientos"][0]
        alpha, beta = self["B0_R0_alfaSR_betaSR"][0, 2:4]
        curve = alpha * ssb / (beta + ssb)
        gaps = [
            np.abs(curve[: -1 - lag] / expected[1 + lag :] - 1).max()
            for lag in range(len(ssb) // 2)
        ]
        return int(np.argmin(np.round(gaps, 4)))

    def _cpue_model(self) -> tuple[float, float]:
        """The time of year and exponent that give the report's last predicted CPUE."""
        curve = self._at_length()["weight"]
        weight = self["Prob_talla"] @ (np.exp(curve["log_a"]) * self["Tallas"][0] ** curve["b"])
        exposed = self["N"] * self["Sel_f"] * weight
        rows = slice(-3 if self["q_flo"].size > 1 else 0, None)

        def misfit(x: np.ndarray) -> np.ndarray:
            vulnerable = (exposed * np.exp(-x[0] * self["Z"])).sum(axis=1)
            return np.log(self["q_flo"].ravel()[-1] * vulnerable ** x[1] / self["CPUE"][1])[rows]

        time, exponent = least_squares(misfit, [0.5, 1.0], bounds=([0, 0.05], [1, 5])).x
        return round(float(time), 3), round(float(exponent), 4)

    def _at_length(self) -> Document:
        """The curves behind the report's weight and maturity, given at each mean length."""
        lengths, mature = self["L_edad"][0], self["Madurez_edad"][0]
        b, log_a = np.polyfit(np.log(lengths), np.log(self["Peso_edad"][0]), 1).tolist()

        def misfit(x: np.ndarray) -> np.ndarray:
            return logistic(lengths, np.exp(x[0]), np.exp(x).sum()) - mature

        near = lengths[np.abs(mature - 0.5).argmin()]
        found = least_squares(misfit, np.log([near, near / 10]), gtol=1e-14)
        l50, slope = np.exp(found.x).tolist()
        return {"weight": {"log_a": log_a, "b": b}, "maturity": {"l50": l50, "l95": l50 + slope}}
