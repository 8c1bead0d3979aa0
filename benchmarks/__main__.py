"""python -m benchmarks [NAME ...]"""

import os
import sys
import tempfile
from pathlib import Path

# One core means one core: the plain loop's matrix products must not spread over the others.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

from benchmarks import (
    audit,
    commands,
    engine,
    fits,
    hake,
    importing,
    lbspr,
    pages,
    production,
    workshop,
)
from benchmarks.timing import REFERENCE

ALL = (engine.loop, engine.cores, engine.scaling, engine.catch_control, engine.index_rule)
ALL += (fits.lbpa, fits.repeated, fits.integrated, fits.full, fits.depletion, fits.cpue)
ALL += (lbspr.lbspr, production.production, importing.swordfish, workshop.search, workshop.slider)
ALL += (hake.hake, commands.commands, commands.grids, pages.pages, audit.audit)
NEED_REFERENCE = (importing.swordfish, fits.lbpa, fits.repeated, fits.integrated)

for benchmark in (job for job in ALL if job.__name__ in sys.argv[1:] or not sys.argv[1:]):
    if benchmark in NEED_REFERENCE and not REFERENCE.is_dir():
        print(f"{benchmark.__name__}: skipped, as ../shared/reference is absent")
        continue
    with tempfile.TemporaryDirectory() as folder:
        benchmark(Path(folder))
