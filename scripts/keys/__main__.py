"""`python -m scripts.keys` writes docs/keys.md, docs/notices.md and mse/schemas."""

import json
from pathlib import Path

from mse.formats.editors import SCHEMAS
from mse.formats.text import write_text
from scripts.keys import notices
from scripts.keys.files import FILES
from scripts.keys.manual import manual
from scripts.keys.schemas import schema


def generated() -> dict[Path, str]:
    texts = {
        SCHEMAS / f"{file.kind}.json": json.dumps(schema(file), indent=1, ensure_ascii=False) + "\n"
        for file in FILES
    }
    docs = Path(__file__).resolve().parents[2] / "docs"
    return texts | {docs / "keys.md": manual(), docs / "notices.md": notices.page()}


if __name__ == "__main__":
    for path, text in generated().items():
        write_text(path, text)
