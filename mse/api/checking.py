"""Checking a study file, which needs nothing that runs or scores one."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from mse.errors import warn
from mse.report.language import follows_lang
from mse.study.checking import check_file


@follows_lang
def check(file: str | Path, *, plugins: Iterable[str | Path] = ()) -> pd.DataFrame:
    """Check a study file. Returns each scenario's reference points, or each variant's parts.

    What is legal but doubtful is warned of, and listed in the table's `attrs["warnings"]`.
    """
    table = check_file(file, plugins)
    for doubt in table.attrs["warnings"]:
        warn(doubt, stacklevel=3)  # past the wrapper for the language
    return table
