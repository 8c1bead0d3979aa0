"""A quick sample. `python -m scripts.random_studies FIRST COUNT` tries many more."""

import pytest

from tests.random_studies.keys import all_keys, keys_in
from tests.random_studies.plain_cells import plain_cells
from tests.random_studies.properties import PROPERTIES
from tests.random_studies.studies import random_study

SAMPLE = range(16)

_SLOW = "A fit takes seconds, and needs JAX and a fitted assessment."
_ACCEPTS = "A random study must pass its audit, so it accepts no finding."
_LAYOUT = "It says where a table lies in a workbook. The readers' own tests try it."
#: The keys that no random study has, each with its reason.
NOT_DRAWN = {
    "Estimator `integrated`": _SLOW,
    "Estimator `integrated`: estimates_target": _SLOW,
    "Estimator `integrated`: settings": _SLOW,
    "Estimator `integrated`: ignores": _SLOW,
    "Experiment: audit": _ACCEPTS,
    "`audit`": _ACCEPTS,
    "`audit`: accept": _ACCEPTS,
    "`history`: assessment": "Only the integrated estimator reads it.",
    "`by_year`: sheet": _LAYOUT,
    "`history`: sheet": _LAYOUT,
    "`posterior`: sheet": _LAYOUT,
}


def test_every_key_is_drawn_or_listed_with_a_reason():
    keys = all_keys()
    assert NOT_DRAWN.keys() <= keys, "A listed key no longer exists."
    unseen = keys - NOT_DRAWN.keys()
    for seed in range(1000):
        used = keys_in(random_study(seed))
        assert not used & NOT_DRAWN.keys(), "A listed key is drawn. Take it off the list."
        if not (unseen := unseen - used):
            return
    pytest.fail(f"Draw these keys, or list them in NOT_DRAWN: {sorted(unseen)}")


def test_a_seed_gives_the_same_files(tmp_path):
    one, other = (random_study(7).write(tmp_path / name).parent for name in "ab")
    for file in one.iterdir():
        assert file.read_bytes() == (other / file.name).read_bytes()


def test_the_plain_version_states_a_good_share_of_the_studies():
    stated = [next(plain_cells(random_study(seed)), None) is not None for seed in SAMPLE]
    assert sum(stated) >= 0.4 * len(stated)


@pytest.mark.parametrize("name", PROPERTIES)
@pytest.mark.parametrize("seed", SAMPLE)
def test_a_random_study(seed, name):
    PROPERTIES[name](seed)
