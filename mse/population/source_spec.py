"""The tables of an operating model that name its data, and say where its values come from."""

from typing import Annotated, Literal

from pydantic import Field

from mse.formats.schema import (
    KeyProblem,
    Spec,
    Text,
)
from mse.messages import tr


class TableFile(Spec):
    """A table in a file of its own."""

    file: str
    """Its path, from this file's folder."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of its numbers. If absent: worked out from the table."""
    sheet: str | None = None
    """The sheet to read, in a workbook. If absent: worked out from the workbook."""


class History(Spec):
    """The past as it was assessed and observed, and the fit that a full MSE goes on from."""

    file: str | None = None
    """The path of the assessed past: `step` or `year`, and any of `ssb`, `f`, `catch` and
    `vulnerable_NAME`. Rows are placed by their dates, and those from the projection's start on are
    not used. If absent: no assessed past."""
    data: str | None = None
    """The path of the real data: `year` or `step`, `catch`, `advice`, `mean_length` and a column
    for each index. It ends just before `first_year`. If absent: procedures wait for simulated
    data."""
    lengths: str | None = None
    """The path of the real length samples. It needs `data`. If absent: no real samples."""
    assessment: str | None = None
    """The path of the integrated model's file, which the `integrated` estimator refits. If absent:
    that estimator cannot be used."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of these tables' numbers. If absent: worked out from each table."""
    sheet: str | None = None
    """The workbook's sheet that holds `data` or, without that, `file`. If absent: worked out from
    the workbook."""

    def check(self) -> None:
        if self.data is None and (self.file is None or self.lengths):
            raise KeyProblem("data", tr("this key is missing. Add it."))


class Units(Spec):
    """Labels for tables and figures. They convert nothing."""

    biomass: str = "t"
    """The unit of biomass and catch."""
    length: str = "cm"
    """The unit of length."""
    cpue: str = "index"
    """The unit of the catch rate."""


class Sources(Spec):
    """Where the file's values come from. The page shows it, and it changes no number."""

    published: list[str] = Field(default_factory=list)
    """The dotted keys whose values are published."""
    derived: list[str] = Field(default_factory=list)
    """Those that are worked out from data or from a fit."""
    assumed: list[str] = Field(default_factory=list)
    """Those that are assumed."""
    simulated: list[str] = Field(default_factory=list)
    """Those that rest on simulated data."""
    note: Text = ""
    """A remark on the sources, as text or by language."""
    first_season: Annotated[int, Field(ge=1)] = 1
    """The season of the data with which the model's year starts. `mse condition` writes it. Unit:
    step of the year, from 1."""
    fitted_with: dict[str, float] = Field(default_factory=dict)
    """The values that the model's fit held fixed, by dotted key. A key that now differs gets a
    warning. Unit: each key's own."""
