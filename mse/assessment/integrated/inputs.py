"""The integrated model's data, with its settings."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mse.assessment.integrated.measures import Measures
from mse.assessment.integrated.settings import Settings, of
from mse.errors import InputError
from mse.formats.schema import KeyProblem, placing, validate
from mse.formats.toml import Document, merge
from mse.messages import tr

#: The columns of the series after `step` and `catch`, with their values where a table lacks them.
SERIES = {
    "catch_cv": 0.05,
    "cpue": 0.0,
    "cpue_cv": 0.2,
    "survey": 0.0,
    "survey_cv": 0.3,
    "sample_size": 50.0,
    "survey_sample_size": 50.0,
    "covariate": np.nan,
}
#: The columns that each fleet has its own of.
BY_FLEET = ("catch", "catch_cv", "cpue", "cpue_cv", "sample_size")


def sample_names(settings: Settings) -> list[str]:
    return [*(of("lengths", fleet) for fleet in settings.fleet_names), "survey_lengths"]


def cv_columns(settings: Settings) -> dict[str, str]:
    """Each series that is fitted, and the column of its cv."""
    return {
        of(name, fleet): of(f"{name}_cv", fleet)
        for fleet in settings.fleet_names
        for name in ("catch", "cpue")
    } | {"survey": "survey_cv"}


@dataclass(frozen=True)
class Inputs:
    settings: Settings
    #: A row for each step: `step`, `catch` and the columns of SERIES. An index of 0 is missing.
    series: pd.DataFrame
    #: (step, bin) counts, under `sample_names`. A row of zeros is a step without a sample.
    samples: dict[str, np.ndarray]
    #: Sensitivity runs, as overrides of the settings.
    scenarios: dict[str, Document] = field(default_factory=dict)
    #: For samples with an open class, such as 80+: the first and last bins that they tell apart.
    told_apart: dict[str, list[int]] = field(default_factory=dict)
    #: A procedure's, where the model is its estimator.
    measures: Measures | None = None

    @property
    def catch(self) -> np.ndarray:
        """(step, fleet)."""
        return self.series[[of("catch", fleet) for fleet in self.settings.fleet_names]].to_numpy()

    def last_year_fished(self, steps: int) -> np.ndarray:
        """The year's steps up to the last catch among the first `steps`. Fleets' shares are its."""
        last, step = np.flatnonzero(self.catch[:steps].any(axis=1))[-1], np.arange(len(self.series))
        return (step > last - self.settings.steps_per_year) & (step <= last)

    def sizes(self, samples: str) -> np.ndarray:
        """The effective size of each step's sample."""
        return self.series[samples.replace("lengths", "sample_size", 1)].to_numpy()

    def lumping(self, name: str) -> np.ndarray:
        """The (bin, bin) matrix that puts every length in the class that a sample gives it."""
        bins = np.arange(len(self.midpoints))
        return np.eye(len(bins))[np.clip(bins, *self.told_apart.get(name, (0, bins[-1])))]

    @property
    def midpoints(self) -> np.ndarray:
        assert self.settings.length_bins
        return self.settings.length_bins.midpoints

    @property
    def anomalies(self) -> np.ndarray:
        """The covariate about its mean, and zero where it is missing."""
        return (self.series["covariate"] - self.series["covariate"].mean()).fillna(0).to_numpy()

    def block_starts(self, kind: str) -> list[int]:
        return sorted({int(self.series["step"].iloc[0]), *self.settings.block_steps[kind]})

    def block_of_step(self, kind: str) -> np.ndarray:
        return np.searchsorted(self.block_starts(kind), self.series["step"], side="right") - 1

    def changed(self, overrides: Document, where: object) -> "Inputs":
        if "length_bins" in overrides:
            raise InputError(
                tr("{where}: length_bins: these are the data's. Remove the key.", where=where)
            )
        settings = validate(Settings, merge(self.settings.model_dump(), overrides), where)
        if settings.fleet_names != self.settings.fleet_names:
            raise InputError(
                tr("{where}: fleets: name only the fleets that the data have.", where=where)
            )
        return replace(self, settings=settings).checked(where)

    def checked(self, where: object) -> "Inputs":
        with placing(where):
            first, last = self.series["step"].iloc[[0, -1]]
            for kind, starts in self.settings.block_steps.items():
                for start in (start for start in starts if not first <= start <= last):
                    raise KeyProblem(
                        ".".join(self.settings.places("blocks")[kind]),
                        tr(
                            "{start} is outside {first} to {last}.",
                            start=start,
                            first=first,
                            last=last,
                        ),
                    )
            if len(self.series) < 3 or not self.catch.any():
                raise KeyProblem("data", tr("a fit needs at least three steps, and some catch."))
            if self.settings.covariate and self.series["covariate"].count() < 3:
                raise KeyProblem("covariate", tr("the series needs a column named covariate."))
            for fleet, catch in zip(self.settings.fleet_names, self.catch.T, strict=True):
                self._check_fleet(fleet, catch)
        return self

    def _check_fleet(self, fleet: str, catch: np.ndarray) -> None:
        if not catch.any():
            raise KeyProblem(f"fleets.{fleet}", tr("this fleet has no catch. Remove it."))
        peak = of("peak", fleet)
        if not self.samples[of("lengths", fleet)].any() and peak not in self.settings.priors:
            key = ".".join(self.settings.places("parameters")[peak])
            raise KeyProblem(key, tr("without lengths, give the selectivity."))

    def tables(self) -> dict[str, pd.DataFrame]:
        """The data as the tables that `read_assessment` reads."""
        found = {"series": self.series.dropna(axis=1, how="all")}
        for name, values in self.samples.items():
            counts = pd.DataFrame(values, columns=[f"{m:.10g}" for m in self.midpoints])
            if name in self.told_apart:
                counts = _with_open_classes(counts, *self.told_apart[name])
            sampled = counts.any(axis=1)
            counts.insert(0, "step", self.series["step"].to_numpy())
            if sampled.any():
                found[name] = counts[sampled]
        return found

    def stored(self) -> Document:
        return self.samples | {
            "settings": self.settings.model_dump(),
            "series": self.series.to_dict("list"),
            "scenarios": self.scenarios,
            "told_apart": self.told_apart,
        }


def _with_open_classes(counts: pd.DataFrame, lowest: int, highest: int) -> pd.DataFrame:
    names = list(counts.columns)
    opened = {names[lowest]: f"<{names[lowest]}"} if lowest else {}
    opened |= {names[highest]: f"{names[highest]}+"} if highest < len(names) - 1 else {}
    return counts.iloc[:, lowest : highest + 1].rename(columns=opened)


def from_stored(stored: Document) -> Inputs:
    series = pd.DataFrame(stored["series"], dtype=float).astype({"step": int})
    settings = Settings.model_validate(stored["settings"])
    samples = {name: np.array(stored[name], dtype=float) for name in sample_names(settings)}
    return Inputs(settings, series, samples, told_apart=stored.get("told_apart", {}))
