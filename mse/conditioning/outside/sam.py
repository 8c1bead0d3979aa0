"""A fit of SAM, the state-space assessment model, as tables by year and age."""

from pathlib import Path

import numpy as np
from scipy.special import expit

from mse.conditioning.outside.age_tables import AgeTables, landed_share, or_stock_weight
from mse.conditioning.outside.assessed import Notes, normal_draws, ratio
from mse.errors import InputError
from mse.formats.compressed import find
from mse.formats.lowestoft import ByAge, Survey, read_by_age, read_surveys
from mse.formats.rdata import RObject
from mse.messages import tr

#: SAM's types of fleet.
_CATCH, _SURVEY, _BIOMASS = 0, 2, 3
#: Each table of the fit's data, its Lowestoft file, and the states of a fit that smooths it.
_TABLES = {
    "natMor": ("nm.dat", "logNM"),
    "stockMeanWeight": ("sw.dat", "logSW"),
    "catchMeanWeight": ("cw.dat", "logCW"),
    "propMat": ("mo.dat", "logitMO"),
    "propF": ("pf.dat", ""),
    "propM": ("pm.dat", ""),
}
#: The same for the share of the catch that is landed, and the weights of landings and discards.
_LANDINGS = {
    "landFrac": ("lf.dat", ""),
    "landMeanWeight": ("lw.dat", ""),
    "disMeanWeight": ("dw.dat", ""),
}


class _Fit:
    def __init__(self, fit: RObject, path: Path) -> None:
        self.path, self._parts = path, {name: part.members for name, part in fit.members.items()}
        self.fleet_names = fit.members.get("data", RObject()).strings("fleetNames")
        self.log_n = self.needed("pl", "logN").T
        first_age = int(self.needed("conf", "minAge").min())
        self.ages = range(first_age, first_age + self.log_n.shape[1])
        dated = self.get("data", "years")
        first_year = int(dated[0]) if dated.size else self._beside("cn.dat", "years").years[0]
        self.years = range(first_year, first_year + len(self.log_n))

    def get(self, part: str, name: str) -> np.ndarray:
        found = self._parts.get(part, {}).get(name)
        return found.array if found and isinstance(found.value, np.ndarray) else np.zeros(0)

    def needed(self, part: str, name: str) -> np.ndarray:
        if not (values := self.get(part, name)).size:
            raise InputError(
                tr(
                    "{path}: {part}${name} is missing. Save the whole result of sam.fit().",
                    path=self.path,
                    part=part,
                    name=name,
                )
            )
        return values

    def _beside(self, file: str, name: str) -> ByAge:
        if path := find(self.path.parent, file):
            return read_by_age(path)
        raise InputError(
            tr(
                "{path}: the fit has no data${name}. Put {file} in the same folder.",
                path=self.path,
                name=name,
                file=file,
            )
        )

    def has(self, name: str) -> bool:
        return bool(self.get("data", name).size or find(self.path.parent, _LANDINGS[name][0]))

    def table(self, name: str) -> np.ndarray:
        """(year, age). A last year that is missing repeats the one before."""
        file, states = (_TABLES | _LANDINGS)[name]
        values = self.get("pl", states)
        values = expit(values) if states.startswith("logit") else np.exp(values)
        values = values if values.size else self.get("data", name)
        if values.ndim == 3:  # by fleet
            values = np.ma.masked_invalid(values).mean(axis=2).filled(np.nan)
        table = (
            ByAge(self.years[: len(values)], self.ages, values[: len(self.years)])
            if values.size
            else self._beside(file, name)
        )
        values = table.over(self.years, self.ages)
        values[-1] = np.where(np.isnan(values[-1]), values[-2], values[-1])
        return values

    def fishing(self, log_f: np.ndarray) -> np.ndarray:
        """F with age first, from its states, added up over the fleets that catch."""
        keys = self.needed("conf", "keyLogFsta").astype(int)
        states = np.concatenate([np.exp(log_f), np.zeros_like(log_f[:1])])
        return states[np.maximum(keys, -1)].sum(axis=0)

    def reported(self, name: str, column: str = "value") -> np.ndarray:
        names = self._parts.get("sdrep", {}).get("value", RObject()).strings("names")
        return self.get("sdrep", column)[[each == name for each in names]] if names else np.zeros(0)

    def observed(self, fleet: int) -> ByAge:
        """A fleet's data as the fit kept them. Fleets count from 0."""
        year, of_fleet, age = self.get("data", "aux")[:, :3].astype(int).T
        own = of_fleet == fleet + 1
        ages = range(-1, 0) if (age[own] < 0).all() else self.ages
        inside = own & np.isin(year, self.years) & np.isin(age, ages)
        values = np.full((len(self.years), len(ages)), np.nan)
        values[year[inside] - self.years[0], age[inside] - ages[0]] = np.exp(
            self.get("data", "logobs")[inside]
        )
        return ByAge(self.years, ages, values)

    def fleets(self, *types: int) -> list[int]:
        return np.flatnonzero(np.isin(self.get("data", "fleetTypes"), types)).tolist()


def from_sam(found: RObject, path: Path) -> AgeTables:
    fit, notes = _Fit(found, path), Notes()
    m, weight, catch_weight, maturity, f_before, m_before = map(fit.table, _TABLES)
    in_catch = or_stock_weight(catch_weight, weight)
    notes.assumed.append(tr("Numbers are in thousands and weights in kg, so biomass is in tonnes."))
    fishing = fit.fishing(fit.needed("pl", "logF")).T
    low, high = fit.needed("conf", "fbarRange").astype(int).tolist()
    ssb, mean_f = np.exp(fit.reported("logssb")), np.exp(fit.reported("logfbar"))
    if len(fit.fleets(_CATCH)) > 1:
        notes.pooled.append(tr("{count} fleets, into one.", count=len(fit.fleets(_CATCH))))
    return AgeTables(
        path,
        "SAM",
        fit.years,
        fit.ages,
        (low, high),
        numbers=np.exp(fit.log_n)[..., None],
        fishing=fishing[..., None],
        natural_mortality=m[..., None],
        weight=weight[..., None],
        catch_weight=catch_weight[..., None],
        landed=_landed(fit, in_catch)[..., None],
        maturity=maturity[..., None],
        f_before=f_before[..., None],
        m_before=m_before[..., None],
        observed_catch=_observed_catch(fit, in_catch),
        surveys=_surveys(fit),
        notes=notes,
        ssb=ssb[:, None] if ssb.size else None,
        mean_f=mean_f if mean_f.size else None,
        last_factors=_last_factors(fit),
        ssb_error=float(ssb[-1] * fit.reported("logssb", "sd")[-1]) if ssb.size else None,
        plus_group=bool(fit.get("conf", "maxAgePlusGroup").ravel()[:1].all()),
    )


def _landed(fit: _Fit, catch_weight: np.ndarray) -> np.ndarray:
    if not fit.has("landFrac"):
        return np.ones_like(catch_weight)
    share, kept, discarded = (fit.table(n) if fit.has(n) else catch_weight for n in _LANDINGS)
    return landed_share(share * kept, (1 - share) * discarded)


def _observed_catch(fit: _Fit, weight: np.ndarray) -> np.ndarray:
    if path := find(fit.path.parent, "cn.dat"):
        table = read_by_age(path)
        numbers = table.over(fit.years, fit.ages)[None]
        older = table.over(fit.years, range(fit.ages.stop, max(table.ages.stop, fit.ages.stop + 1)))
        numbers[0, :, -1] += np.nansum(older, axis=1)
    else:
        numbers = np.array([fit.observed(fleet).values for fleet in fit.fleets(_CATCH)])
        numbers = numbers.reshape(-1, *weight.shape)
    known = (numbers >= 0).any(axis=(0, 2))
    return np.where(known, np.nansum(np.maximum(numbers, 0) * weight, axis=(0, 2)), np.nan)


def _surveys(fit: _Fit) -> list[Survey]:
    if path := find(fit.path.parent, "survey.dat"):
        return read_surveys(path)
    names, times = dict(enumerate(fit.fleet_names)), fit.get("data", "sampleTimes")
    return [
        Survey(names.get(fleet, f"fleet {fleet + 1}"), float(times[fleet]), fit.observed(fleet))
        for fleet in fit.fleets(_SURVEY, _BIOMASS)
    ]


def _last_factors(fit: _Fit) -> tuple[np.ndarray, np.ndarray] | None:
    """The covariance has the last year's log N, then its log F, then any other states."""
    log_f, ages = fit.needed("pl", "logF")[:, -1:], len(fit.ages)
    covariance = fit.get("sdrep", "covY")
    if covariance.ndim != 2 or not np.isfinite(covariance).all():
        return None
    covariance = covariance[: ages + len(log_f), : ages + len(log_f)]
    errors = np.sqrt(np.diag(covariance))[:, None]
    changes = errors * normal_draws(ratio(covariance, errors * errors.T))
    return np.exp(changes[:ages]), ratio(
        fit.fishing(log_f + changes[ages:]), fit.fishing(log_f), 1.0
    )
