"""The largest real assessment at hand, imported by the command."""

from pathlib import Path

from benchmarks.timing import REFERENCE, command, show


def swordfish(folder: Path) -> None:
    source = REFERENCE / "stock-synthesis" / "swordfish-indian"
    seconds, peak = command("condition", source, "--out", folder / "study")
    show(
        "swordfish: import of 4 areas, 15 fleets, 69 years",
        f"{peak:.2f} GB, {seconds:.1f} s",
        "under 1 GB",
    )
