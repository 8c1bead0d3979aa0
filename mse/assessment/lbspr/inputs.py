"""LBSPR's inputs: any lengths that LBPA reads, and the little of the biology that it needs."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from mse.assessment.coverage import refuse_lacking_in_fit
from mse.assessment.lbpa import inputs as lbpa
from mse.assessment.lbspr.model import LifeHistory
from mse.assessment.options import LbsprOptions, path_of
from mse.errors import InputError
from mse.formats.length_columns import Choices
from mse.formats.length_tables import read_lengths
from mse.formats.lengths import Lengths, check_bin_count, check_units
from mse.formats.schema import placing, validate
from mse.formats.tables import read_table
from mse.formats.toml import read_toml
from mse.messages import tr
from mse.notices import Notice, notice
from mse.population.spec import Biology, Growth, Maturity, Mortality


class Inputs(NamedTuple):
    lengths: Lengths
    life: LifeHistory
    warnings: list[Notice]


class _Growth(Growth):
    def check(self) -> None:
        """The recruits' length is not needed."""


class _Biology(Biology):
    """An operating model's table, with only LBSPR's keys demanded. A misspelt one is refused."""

    ages: int = 0
    natural_mortality: Mortality
    growth: _Growth
    maturity: Maturity

    def check(self) -> None:
        """The keys that matter are checked as a LifeHistory."""


def read_inputs(path: Path, options: LbsprOptions) -> Inputs:
    samples, file, width = options["samples"], path_of(options["biology"]), options["bin_width"]
    chosen = [samples] if isinstance(samples, str) else samples
    choices = Choices(
        options["layout"], options["length"], options["count"], chosen, options["fleet"]
    )
    if file is None or path.suffix.lower() == ".dat":
        # LBPA's own two formats hold their biology. For anything else, its reader asks for one.
        own = lbpa.read_inputs(path, file, choices, width, options["decimal"], options["sheet"])
        doubts = _unused_spread(own.model.biology)
        if np.ptp(own.weights):
            doubts.append(
                notice(
                    "sample-weights-not-used", "LBSPR leaves out the file's weights of the samples."
                )
            )
        return Inputs(own.lengths, _life(own.model.biology, path), doubts)
    if width is not None and not 0 < width < np.inf:
        raise InputError(
            tr("--bin-width: should be above zero, not {bin_width:g}.", bin_width=width)
        )
    table, document = read_table(path, options["decimal"], options["sheet"]), read_toml(file)
    if "biology" not in document:
        raise InputError(
            tr("{biology_path}: biology: this table is missing. Add it.", biology_path=file)
        )
    biology = validate(_Biology, document["biology"], f"{file}: biology")
    with placing(file):
        refuse_lacking_in_fit("fit_lbspr", document)
    life, bins = _life(biology, file), biology.length_bins
    if width:
        check_bin_count(str(file), biology.growth.longest / width)
        bins = biology.growth.spanning_bins(width)
    assert bins
    lengths = read_lengths(table, bins.first, bins.width, choices)
    check_units(lengths, life.l_inf)
    return Inputs(lengths, life, _unused_spread(biology))


def _life(biology: Biology, file: Path) -> LifeHistory:
    growth, maturity, m = biology.growth, biology.maturity, biology.natural_mortality
    assert growth and maturity and m
    life = LifeHistory(growth.l_inf, growth.cv, m / growth.k, maturity.l50, maturity.l95)
    with placing(f"{file}: biology"):
        life.check()
    return life


def _unused_spread(biology: Biology) -> list[Notice]:
    assert biology.growth
    if biology.growth.a0 < 0.1 * biology.growth.cv * biology.growth.l_inf:
        return []
    return [
        notice(
            "a0-not-used",
            "LBSPR has no a0, so lengths spread by cv alone. Raise cv to stand for both.",
        )
    ]
