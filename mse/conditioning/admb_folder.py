"""An operating model from a folder of MESTOCK's ADMB output, with its traps avoided."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mse.assessment.integrated.dat import read_dat
from mse.assessment.integrated.inputs import Inputs
from mse.conditioning.admb_report import NAMES, Report
from mse.conditioning.draft import Draft, varying
from mse.conditioning.integrated import STEEPNESS_TRAP, TRAPPED_STEEPNESS, from_parameters
from mse.conditioning.replay import model_keys
from mse.errors import InputError
from mse.formats import admb
from mse.formats.tables import read_table
from mse.formats.toml import Document
from mse.messages import tr, word
from mse.notices import Notice, notice

REPORT = "for_R.rep"
_VECTORS = (
    "peak",
    "left",
    "right",
    "survey_peak",
    "survey_left",
    "survey_right",
    "q",
    "f",
    "deviations",
)
#: The replay has to give the report's SSB to this share, allowing for its six digits.
_AGREEMENT = 2e-3
_WORST_GRADIENT = 0.1


def find(folder: Path, pattern: str) -> list[Path]:
    return sorted(
        path for path in folder.iterdir() if Path(path.name.lower()).match(pattern.lower())
    )


def _only(folder: Path, pattern: str) -> Path | None:
    found = find(folder, pattern)
    if len(found) > 1:
        names = tr(" and ").join(path.name for path in found)
        raise InputError(
            tr(
                "{folder}: it has {names}. Keep only the files of one run here.",
                folder=folder,
                names=names,
            )
        )
    return found[0] if found else None


def _flat(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """ADMB's parameters, each (..., position), under the names of our own fit's vector."""
    flat = {}
    for name, array in ((NAMES[name], array) for name, array in values.items() if name in NAMES):
        for i in range(array.shape[-1]):
            flat[f"{name}.{i}" if name in _VECTORS else name] = array[..., i]
    return flat


class _Import:
    def __init__(self, folder: Path, force: bool) -> None:
        self.folder, self.force = folder, force
        self.report = Report(find(folder, REPORT)[0])
        self.taken: list[tuple[str, str]] = []
        self.warnings: list[Notice] = []
        self.report_is_best = True

    def doubt(self, problem: Notice) -> None:
        if not self.force:
            raise InputError(
                tr(
                    "{folder}: {problem} To go on all the same, add --force.",
                    folder=self.folder,
                    problem=problem,
                )
            )
        self.warnings.append(problem)

    def inputs(self) -> tuple[Inputs, bool]:
        """The assessment's settings, and whether they came with its data."""
        refusals = []
        for path in find(self.folder, "*.dat"):
            try:
                inputs = read_dat(path)
            except InputError as error:
                refusals.append(str(error))
                continue
            if self.report.is_of(inputs):
                self.taken.append((tr("weight, maturity, lag, blocks, cvs"), path.name))
                return inputs, True
        self.taken.append(
            (
                tr("weight, maturity, lag, blocks, cvs"),
                tr("worked back from {report}", report=REPORT),
            )
        )
        self.warnings.append(
            notice(
                "no-matching-dat-file",
                "No .dat file here matches {report}, so sample sizes are assumed, and the model "
                "cannot run a full MSE.",
                report=REPORT,
            ).followed_by(*refusals[:1])
        )
        return self.report.inputs(), False

    def best(self, inputs: Inputs) -> dict[str, np.ndarray]:
        par, best = _only(self.folder, "*.par"), _flat(self.report.parameters(inputs))
        if par:
            values = admb.read_par(par)
            if not {"log_Ro", "log_F"} <= values.keys() or len(values["log_F"]) != len(
                inputs.series
            ):
                raise InputError(
                    tr(
                        "{par}: it is not from the run of {report}. Remove it.",
                        par=par,
                        report=REPORT,
                    )
                )
            best |= _flat(values)
            objective, last = values["objective"][0], self.report["FunObj"].item()
            self.report_is_best = bool(abs(last - objective) < 0.01 + 1e-5 * abs(objective))
            if not self.report_is_best:
                self.warnings.append(
                    notice(
                        "report-not-best-fit",
                        "{report} holds the chain's last proposal (objective {last:.2f}), not the "
                        "best fit ({objective:.2f}). The estimates were taken from {par}.",
                        report=REPORT,
                        last=last,
                        objective=objective,
                        par=par.name,
                    )
                )
            if not abs(values["gradient"][0]) < _WORST_GRADIENT:
                self.doubt(
                    notice(
                        "not-converged",
                        "ADMB did not converge: its largest gradient is {gradient:g}.",
                        gradient=values["gradient"][0],
                    )
                )
        self.taken.append(
            (tr("growth, M, steepness, gear, F, deviations"), par.name if par else REPORT)
        )
        return best

    def note_r0(self, r0: float, origin: str) -> None:
        self.taken.append((f"R0 = {r0:.2f}", origin))
        printed = self.report["B0_R0_alfaSR_betaSR"][0, 1]
        self.warnings.append(
            notice(
                "printed-r0-not-used",
                "The R0 printed in {report} ({printed:g}) includes the first recruitment "
                "deviation, and was not used: R0 is {r0:.2f}.",
                report=REPORT,
                printed=printed,
                r0=r0,
            )
        )

    def as_run(self, inputs: Inputs, steepness: float) -> Inputs:
        """The settings with the steepness that ADMB really held."""
        stated = inputs.settings.parameters.steepness
        trapped = abs(steepness - TRAPPED_STEEPNESS) < 1e-4
        if trapped or stated.value == 1:
            self.warnings.append(
                notice(
                    "steepness-of-one",
                    "{trap} These results, and so this model, have a steepness of "
                    "{steepness:.3f}. If you meant 1, run MESTOCK again with 0.999.",
                    trap=tr(STEEPNESS_TRAP),
                    steepness=steepness,
                )
            )
        if trapped and not stated.free:
            return inputs.changed({"parameters": {"steepness": {"value": steepness}}}, self.folder)
        return inputs

    def chain(self) -> pd.DataFrame:
        psv, csv = _only(self.folder, "*.psv"), _only(self.folder, "mcmc.csv")
        if psv is None:
            return self._csv_chain(csv) if csv else pd.DataFrame()
        chain, std = admb.read_psv(psv), _only(self.folder, "*.std")
        names = np.array(admb.read_std_names(std)[: chain.shape[1]] if std else [])
        if len(names) != chain.shape[1] or not set(names) <= NAMES.keys():
            raise InputError(
                tr(
                    "{psv}: its columns are named by the .std file of the same run. Add it.",
                    psv=psv,
                )
            )
        if csv and (rows := len(read_table(csv))) != len(chain):
            self.warnings.append(
                notice(
                    "evaluations-not-a-chain",
                    "{csv} has {rows:,} rows against {count:,} draws: it lists every evaluation, "
                    "the optimiser's and rejected proposals too. It was not used.",
                    csv=csv.name,
                    rows=rows,
                    count=len(chain),
                )
            )
        self.taken.append(
            (
                word("posterior"),
                tr("{count} draws of {psv}, deviations centred", count=len(chain), psv=psv.name),
            )
        )
        draws = pd.DataFrame(_flat({name: chain[:, names == name] for name in set(names)}))
        lag_one = draws.apply(pd.Series.autocorr).max() if len(draws) > 3 else 1.0
        if (effective := len(draws) * (1 - lag_one) / (1 + lag_one)) < 100:
            self.warnings.append(
                notice(
                    "short-chain",
                    "{psv} is a short chain, worth about {effective:.0f} independent draws of its "
                    "slowest parameter. For more, use `mse fit integrated --draws 1000`.",
                    psv=psv.name,
                    effective=effective,
                )
            )
        return draws

    def _csv_chain(self, path: Path) -> pd.DataFrame:
        table = read_table(path)
        values = {
            name: table.numbers(table.use(name, "draws"))[:, None]
            for name in table.names
            if name in NAMES
        }
        draws = pd.DataFrame(_flat(values))
        spread = (draws - draws.median()).abs()
        # The optimiser's rows begin at the starting values, far outside the posterior.
        if draws.empty or (spread.iloc[0] > 12 * spread.median() + 1e-9).any():
            self.warnings.append(
                notice(
                    "evaluations-not-a-chain",
                    "{file} is no true chain: it lists every evaluation, the optimiser's and "
                    "rejected proposals too. It was not used. Run ADMB's -mceval, or add the .psv "
                    "file.",
                    file=path.name,
                )
            )
            return pd.DataFrame()
        self.taken.append(
            (
                tr("posterior of selectivity and catchability"),
                tr("{count} rows of {file}", count=len(draws), file=path.name),
            )
        )
        self.warnings.append(
            notice(
                "chain-lacks-parameters",
                "{file} has no R0, F or deviations: add the .psv file to vary them.",
                file=path.name,
            )
        )
        return draws


def from_admb(folder: Path, calendar: Document, force: bool) -> Draft:
    run = _Import(folder, force)
    inputs, complete = run.inputs()
    inputs = inputs.changed(calendar, "option")
    best, draws = run.best(inputs), run.chain()
    joint, origin = "f.0" in draws, tr("log_Ro of the .par file")
    if not find(folder, "*.par"):
        origin, run.report_is_best = (
            tr("the chain's mean") if joint else "α(5h − 1)/(4h)",
            not joint,
        )
        best |= draws.mean().to_dict() if joint else {}
        if joint or find(folder, "mcmc.csv"):
            used = (
                tr("the chain's mean stands for it")
                if joint
                else tr("that proposal had to be used")
            )
            run.warnings.append(
                notice(
                    "report-not-best-fit",
                    "After -mcmc, {report} holds the last proposal and not the best fit. There is "
                    "no .par file, so {used}.",
                    report=REPORT,
                    used=used,
                )
            )
    run.note_r0(np.exp(best["r0"]), origin)
    inputs = run.as_run(inputs, float(np.exp(best["steepness"])))
    draft = from_parameters(
        inputs, best, draws if joint else pd.DataFrame(), folder.resolve().name, calendar
    )
    if draws.empty:
        run.warnings.append(
            notice(
                "no-starting-uncertainty",
                "There is no chain, so every replicate starts from the same stock.",
            )
        )
    elif not joint:
        draft = replace(draft, posterior=_gear_posterior(inputs, best, draws))
    gap = np.abs(draft.history["ssb"] / run.report["Biomasa_desovante"][0] - 1).max()
    if run.report_is_best and not gap < _AGREEMENT:
        run.doubt(
            notice(
                "model-differs-from-source",
                "Replaying the estimates misses the SSB of {report} by {gap:.1%}: it may be from "
                "another release of MESTOCK.",
                report=REPORT,
                gap=gap,
            )
        )
    return replace(
        draft,
        provenance=run.taken + draft.provenance,
        warnings=[each.about(run.folder) for each in (*run.warnings, *draft.warnings)],
        assessment=draft.assessment if complete else None,
    )


def _gear_posterior(
    inputs: Inputs, best: dict[str, np.ndarray], draws: pd.DataFrame
) -> pd.DataFrame:
    """mcmc.csv has one column for each parameter, which is taken to be the last block's."""
    columns = {str(name).partition(".")[0]: values.to_numpy() for name, values in draws.items()}
    drawn = {name: columns.get(name.partition(".")[0], value) for name, value in best.items()}
    return varying(model_keys(inputs, drawn))
