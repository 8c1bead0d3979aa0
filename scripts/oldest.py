"""Prints each dependency pinned to its lower bound, for `make test-oldest`."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    path = Path(__file__).resolve().parents[1] / "pyproject.toml"
    project = tomllib.loads(path.read_text(encoding="utf-8"))["project"]
    for requirement in project["dependencies"] + project["optional-dependencies"]["assess"]:
        print(re.sub(r"(\[.*\])?>=", "==", requirement))
