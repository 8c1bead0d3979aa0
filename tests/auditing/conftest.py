import pytest

import mse
from tests.auditing.studies import COD


@pytest.fixture
def cod(study):
    """Writes a small study of a yearly stock that starts at its target."""
    return lambda **changes: study(**{"base": COD, **changes})


@pytest.fixture
def check(cod):
    """Audits such a study, and gives one check's result and all its messages."""

    def audited(name, **changes):
        table = mse.audit(cod(**changes))
        assert "not-checked" not in set(table["about"]), set(table["message"])
        return table.attrs["results"][name], " ".join(table[table["check"] == name]["message"])

    return audited
