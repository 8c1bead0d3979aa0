"""Whole simulations against EqSim, MSEtool and the published rfb result for pollack.

Without noise, the figures must agree to a stated share. With noise, the two programs draw different
random numbers, so a figure must agree within three standard errors of the difference. Our seed is
that of the case's files. `docs/validation.md` has the figures.
"""

import numpy as np
import pytest

from tests import peers

#: MSEtool's "no fishing" takes about 1e-11 t, and it solves a catch to about 1e-6 t.
NO_CATCH = 1e-6
#: The peers' noisy figures are stored with at least five significant digits.
ROUNDING = 5e-5


@pytest.fixture(autouse=True)
def cases(reference):
    if not peers.PEERS.is_dir():
        pytest.skip("../shared/reference/peers is absent")


def assert_within(table, allowed):
    agrees = (table["ours"] - table["peer"]).abs() <= allowed
    assert len(table) and agrees.all(), f"\n{table[~agrees].to_string()}"


def assert_within_three_errors(table):
    error = np.hypot(table["peer_se"], table["our_se"])
    assert_within(table, np.maximum(3 * error, ROUNDING * table["peer"] + NO_CATCH))


@pytest.mark.parametrize(("stock", "share"), [("plaice", 1e-4), ("mackerel", 1e-3)])
def test_equilibria_are_eqsims(stock, share):
    """The mackerel's share of F before spawning is 0.16 to 0.22 by age in EqSim, and 0.21 here."""
    table = peers.eqsim(stock, "deterministic")
    assert_within(table, share * table["peer"])


@pytest.mark.parametrize(
    "case", ["recruitment-only", "full", "full-trigger", "draws", "draws-trigger"]
)
@pytest.mark.parametrize("stock", ["plaice", "mackerel"])
def test_long_term_medians_and_reference_points_are_eqsims(stock, case):
    table = peers.eqsim(stock, case)
    assert {"landings", "ssb", "f_msy", "f_p05"} == set(table["quantity"])
    if stock == "plaice" and case.endswith("trigger"):
        # EqSim's trigger reads the SSB of the year that is fished, and `ramp` that of the year
        # before. For plaice, that lowers the F with 5% risk by about 2%, which is more than noise.
        table = table[table["quantity"] != "f_p05"]
    assert_within_three_errors(table)


@pytest.mark.parametrize("scenario", ["smooth", "given-recruits"])
def test_every_year_is_msetools(scenario):
    """The constant catch collapses the stock, so the cap on F is compared too."""
    table = peers.msetool_deterministic(scenario)
    assert len(table) == 2 * 4 * 30
    assert_within(table, 1e-4 * table["peer"] + NO_CATCH)


def test_risks_and_percentiles_are_msetools():
    table = peers.msetool_stochastic()
    assert len(table) == 4 * 14
    assert_within_three_errors(table)


def test_the_rfb_rule_as_published_gives_the_published_figures_for_pollack():
    table = peers.pollack()
    # Under the cautious rule, one of the study's 500 stocks collapsed. A standard error cannot
    # describe a single event, so there our share need only be as rare: at most 5.57 in 500, which
    # is the upper end of the exact 95% interval of one Poisson event.
    rare = (table["procedure"] == "rfb-074") & (table["quantity"] == "risk_collapse")
    assert table.loc[rare, "ours"].item() <= 5.57 / 500
    assert_within_three_errors(table[~rare])
