"""Try the properties of many random studies, and print each seed and property that fails.

python -m scripts.random_studies FIRST COUNT [PROPERTY ...] [--write FOLDER]
"""

import argparse
import sys
import traceback
from collections import Counter
from pathlib import Path

from tests.random_studies.properties import PROPERTIES
from tests.random_studies.studies import random_study


def outcome(name: str, seed: int) -> str:
    try:
        return "did not apply" if PROPERTIES[name](seed) is False else "held"
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{type(error).__name__} in {Path(place.filename).name}:{place.lineno}"
        print(f"seed {seed}, {name}: {error} ({where})", flush=True)
        return "failed"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("count", type=int, help="the number of studies")
    parser.add_argument("properties", nargs="*", help=f"any of {', '.join(PROPERTIES)}")
    parser.add_argument("--write", type=Path, help="keep each study's files in FOLDER/SEED")
    options = parser.parse_args()
    if unknown := set(options.properties) - PROPERTIES.keys():
        parser.error(f"there is no property {min(unknown)}")
    counts = {name: Counter() for name in ("runs", *(options.properties or PROPERTIES))}
    for seed in range(options.first, options.first + options.count):
        if options.write:
            random_study(seed).write(options.write / str(seed))
        for name, count in counts.items():
            count[found := outcome(name, seed)] += 1
            if (name, found) == ("runs", "failed"):
                break  # the others would fail for the same reason
    for name, count in counts.items():
        print(f"{name}: {', '.join(f'{n} {what}' for what, n in count.most_common())}")
    return int(any(count["failed"] for count in counts.values()))


if __name__ == "__main__":
    sys.exit(main())
