"""LBPA's inputs from ADMB's lbpa.dat, the R package's workbook, or a table and a biology."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mse import limits
from mse.assessment.coverage import refuse_lacking_in_fit
from mse.assessment.lbpa.likelihood import PARAMETERS
from mse.assessment.lbpa.model import VAGUE, Lbpa, Shape
from mse.errors import InputError
from mse.formats.admb import DatReader
from mse.formats.length_columns import Choices, class_columns
from mse.formats.length_tables import from_frequencies, read_lengths, usable_samples
from mse.formats.lengths import Lengths, bins_table, check_bin_count, check_units
from mse.formats.schema import KeyProblem, OpenFraction, Spec, placing, validate
from mse.formats.tables import Table, from_grid, read_table
from mse.formats.toml import Document, read_toml
from mse.formats.workbooks import is_workbook, read_workbook
from mse.messages import tr
from mse.notices import Notice, note
from mse.population.plausibility import cuts_off_growth
from mse.population.spec import Biology, Growth, Recruitment
from mse.population.status_spec import ReferenceSpec

#: A sample of more fish than this says little more: they come from a few hauls.
_LARGEST_SAMPLE = 500


@dataclass(frozen=True)
class Inputs:
    model: Lbpa
    lengths: Lengths
    weights: np.ndarray
    sample_size: float
    target: float
    #: Keys of the biology's file that an operating model can use, such as `steps_per_year`.
    context: Document = field(default_factory=dict)
    notes: tuple[Notice, ...] = ()

    def counts(self, last: int | None = None) -> np.ndarray:
        """The samples pooled into the counts whose likelihood is that of them all."""
        proportions = self.lengths.counts / self.lengths.counts.sum(axis=1, keepdims=True)
        chosen = slice(-(last or len(proportions)), None)
        return self.sample_size * self.weights[chosen] @ proportions[chosen]


class _Life(Spec):
    biology: Biology
    recruitment: Recruitment
    target: OpenFraction


def _inputs(
    where: object,
    lengths: Lengths,
    biology: Document,
    priors: dict[str, tuple[float, float]],
    steepness: float,
    target: float,
    curve: Document | None = None,
    **rest: Any,
) -> Inputs:
    bins = {"length_bins": bins_table(lengths.midpoints)}
    recruitment = {"unfished_recruits": 1, "steepness": steepness} | (curve or {})
    table = {"biology": biology | bins, "recruitment": recruitment, "target": target}
    life = validate(_Life, table, where)
    with placing(where):
        model = Lbpa(
            life.biology.with_recruit_length(),
            steepness,
            priors,
            lengths.open_classes(lengths.midpoints),
            Shape(life.recruitment.curve, life.recruitment.depensation),
        )
    return Inputs(model, lengths, target=target, **rest)


def _biology(values: np.ndarray, ages: int, medians: np.ndarray) -> Document:
    """From the eight numbers that both of LBPA's own formats begin with."""
    l_inf, k, m, log_a, b, l50, l95, spawning_time = values.tolist()
    recruit_length, a0, cv = medians[3:].tolist()
    return {
        "ages": ages,
        "natural_mortality": m,
        "spawning_time": spawning_time,
        "growth": {"l_inf": l_inf, "k": k, "recruit_length": recruit_length, "a0": a0, "cv": cv},
        "weight": {"log_a": log_a, "b": b},
        "maturity": {"l50": l50, "l95": l95},
    }


def _priors(medians: np.ndarray, sds: np.ndarray) -> dict[str, tuple[float, float]]:
    return dict(zip(PARAMETERS, zip(medians.tolist(), sds.tolist(), strict=True), strict=True))


def read_dat(path: Path) -> Inputs:
    dat = DatReader(path)
    life = dat.row(8, tr("the biological parameters"))
    ages = dat.integer(tr("the number of ages"), 2, limits.AGES)
    samples = dat.integer(tr("the number of samples"), 1, limits.STEPS)
    weights = dat.rows(1, samples, tr("the samples' weights"))[0]
    bins = dat.integer(tr("the number of length bins"), 2, limits.LENGTH_BINS)
    midpoints = dat.midpoints(bins)
    counts = []
    for sample in range(1, samples + 1):
        counts.append(dat.row(bins, tr("the counts of sample {sample}", sample=sample)))
        dat.require(
            counts[-1] >= 0, tr("sample {sample} has a negative count. Correct it.", sample=sample)
        )
        dat.require(
            counts[-1].sum(),
            tr("sample {sample} is empty. Remove it or fill it in.", sample=sample),
        )
    medians = dat.rows(1, 6, tr("the priors"))[0]
    sds = dat.row(6, tr("the priors' coefficients of variation"))
    dat.require(sds > 0, tr("each coefficient of variation should be above zero."))
    free = dat.row(6, tr("the phases")) > 0
    target, steepness = dat.row(2, tr("the SPR target and steepness")).tolist()
    sample_size = float(dat.row(1, tr("the effective sample size"))[0])
    dat.require(sample_size > 0, tr("the effective sample size should be above zero."))
    dat.finish()
    lengths = Lengths(str(path), [str(i + 1) for i in range(samples)], midpoints, np.array(counts))
    check_units(lengths, life[0])
    biology, priors = _biology(life, ages, medians), _priors(medians, sds * free)
    return _inputs(
        path, lengths, biology, priors, steepness, target, weights=weights, sample_size=sample_size
    )


def _block(table: Table, rows: int, columns: int, what: str) -> np.ndarray:
    if len(table) < rows or len(table.names) < columns:
        raise InputError(
            tr(
                "{source}: expected {what}. See the R package's example workbook.",
                source=table.source,
                what=what,
            )
        )
    return np.array([table.numbers(table.use(column, what))[:rows] for column in range(columns)]).T


def read_package_workbook(path: Path, choices: Choices, decimal: str | None) -> Inputs:
    """Four sheets by position: frequencies, biology, priors and weights."""
    grids = [grid for grid in read_workbook(path).values() if grid.holds_numbers]
    if len(grids) < 4:
        raise InputError(
            tr(
                "{path}: expected four sheets of numbers. For a plain table, add --biology.",
                path=path,
            )
        )
    sheets = [from_grid(grid, decimal) for grid in grids[:4]]
    lengths = from_frequencies(sheets[0], class_columns(sheets[0], choices)[:1] or [0], choices)
    kept = usable_samples(sheets[0], lengths)
    life = _block(sheets[1], 1, 10, tr("a row of ten biological parameters"))[0]
    medians, sds = _block(sheets[2], 2, 6, tr("a row of six priors over a row of their cvs"))
    weights = _block(sheets[3], 1, len(lengths.names), tr("a weight for each sample"))[0]
    if min(medians.min(), sds.min(), weights.min()) < 0:
        raise InputError(
            tr("{path}: a prior, a cv or a weight is negative. Correct it.", path=path)
        )
    check_units(lengths, life[0])
    # Checked first with a stand-in for the ages, which need sound values to be worked out.
    validate(Growth, _biology(life[:8], 2, medians)["growth"], sheets[1].source)
    l_inf, k, m, _, _, l50, l95 = life[:7]
    youngest = round(-math.log(1 - min(medians[3], round(2 * l50 - l95)) / l_inf) / k - 0.5)
    ages = round(math.log(100) / max(m, 1e-9)) - youngest + 1
    biology, priors = _biology(life[:8], ages, medians), _priors(medians, sds)
    return _inputs(
        path,
        lengths.samples(kept),
        biology,
        priors,
        *life[8:].tolist(),
        weights=weights[kept],
        sample_size=500.0,
    )


def read_plain(
    table: Table, biology_path: Path, choices: Choices, bin_width: float | None
) -> Inputs:
    document = read_toml(biology_path)
    biology = document.get("biology")
    if not isinstance(biology, dict):
        raise InputError(
            tr("{biology_path}: biology: this table is missing. Add it.", biology_path=biology_path)
        )
    growth = validate(Growth, biology.get("growth", {}), f"{biology_path}: biology.growth")
    checked = validate(Biology, biology, f"{biology_path}: biology")
    with placing(biology_path):
        refuse_lacking_in_fit("fit_lbpa", document)
    bins = checked.length_bins
    assert bins
    if bin_width:
        check_bin_count(str(biology_path), growth.longest / bin_width)
        bins = growth.spanning_bins(bin_width)
    lengths = read_lengths(table, bins.first, bins.width, choices)
    check_units(lengths, growth.l_inf)
    # The model scales each age to 1 over the classes, so they must span the fish that were absent.
    ends = (0.0, growth.longest) if cuts_off_growth(checked) else (bins.first, bins.last)
    lengths = lengths.spanning(*ends)
    reference = validate(ReferenceSpec, document.get("reference", {}), f"{biology_path}: reference")
    recruitment = document.get("recruitment", {})
    steepness = recruitment.get("steepness", 1.0) if isinstance(recruitment, dict) else None
    fish = lengths.counts.sum(axis=1).mean()
    sample_size = min(fish, _LARGEST_SAMPLE) if fish > 10 else 100.0
    priors = _default_priors(lengths, checked)
    context: Document = {
        k: document[k] for k in ("first_year", "steps_per_year", "units") if k in document
    }
    context |= {"limit": reference.limit} if "limit" in reference.model_fields_set else {}
    curve = {k: v for k, v in recruitment.items() if k in vars(Shape())} if steepness else {}
    inputs = _inputs(
        biology_path,
        lengths,
        biology,
        priors,
        steepness,  # type: ignore[arg-type]
        reference.target,
        curve,
        weights=np.ones(len(lengths.names)),
        sample_size=float(sample_size),
        context=context | {"recruitment": recruitment},
        notes=(
            note(
                "sample-sizes",
                "{count} samples, with {fish:,.0f} fish in each on average.",
                count=len(lengths.names),
                fish=fish,
            ),
        ),
    )
    with placing(biology_path):
        return _as_depletion(inputs) if reference.basis == "spr" else inputs


def _as_depletion(inputs: Inputs) -> Inputs:
    """A target and a limit that were given per recruit, as the shares of B0 that they leave."""
    levels = {"target": inputs.target, "limit": inputs.context.get("limit", inputs.target)}
    for key, spr in levels.items():
        levels[key] = float(inputs.model.depletion(np.array([spr]))[0])
        if not 0 < levels[key] < 1:
            cure = tr("the stock collapses at this SPR. Raise it, or check the steepness.")
            raise KeyProblem(f"reference.{key}", cure)
    limit = {"limit": levels["limit"]} if "limit" in inputs.context else {}
    return replace(inputs, target=levels["target"], context=inputs.context | limit)


def _default_priors(lengths: Lengths, biology: Biology) -> dict[str, tuple[float, float]]:
    """Selectivity is guessed, loosely, from where the pooled sample first reaches half its peak."""
    growth, m = biology.growth, biology.natural_mortality or 1.0
    assert growth
    pooled = (lengths.counts / lengths.counts.sum(axis=1, keepdims=True)).sum(axis=0)
    l50 = float(max(lengths.midpoints[np.argmax(pooled >= pooled.max() / 2)], growth.l_inf / 20))
    return {
        "l50": (l50, 0.3),
        "slope": (0.15 * l50, 0.5),
        "f": (m, VAGUE),
        "recruit_length": (float(biology.recruit_length), 0.1),
        "a0": (growth.a0, 0.0),
        "cv": (growth.cv, 0.0),
    }


def read_inputs(
    path: Path,
    biology: Path | None = None,
    choices: Choices | None = None,
    bin_width: float | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Inputs:
    choices = choices or Choices()
    if bin_width is not None and not 0 < bin_width < math.inf:
        raise InputError(
            tr("--bin-width: should be above zero, not {bin_width:g}.", bin_width=bin_width)
        )
    if path.suffix.lower() == ".dat":
        if biology is not None:
            raise InputError(
                tr("{path}: a .dat file holds its own biology. Leave out --biology.", path=path)
            )
        return read_dat(path)
    if biology is not None:
        return read_plain(read_table(path, decimal, sheet), biology, choices, bin_width)
    if is_workbook(path) and len(read_workbook(path)) >= 4:
        return read_package_workbook(path, choices, decimal)
    raise InputError(
        tr(
            "{path}: a table of lengths needs the stock's biology. Add --biology FILE, naming an "
            "operating model or any TOML file with a [biology] table.",
            path=path,
        )
    )
