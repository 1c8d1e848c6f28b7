"""A whole orbit search with the shipped catalogue's settings, but another seed."""

import os
import sys
import tempfile
import time
from pathlib import Path

from harness import Measurement

import mincover as mc
from mincover import book, ks

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT))
from tests.ks import numpy_solver  # noqa: E402

MILLISECONDS_PER_ORBIT = 100  # ten orbits a second and core


def quality(orbits):
    """A fast search counts only if its catalogue is as good."""
    cover = mc.minimal_cover((ks.steady_states() + orbits).curves(book.modes(4)), book.eps(4))
    shipped = ks.match_orbits(orbits, ks.load_catalogue()) >= 0
    facts = [
        f"{len(orbits):,} orbits, {shipped.mean():.0%} of them in the shipped catalogue",
        f"all close to {numpy_solver.closure_error(orbits).max():.1e} under the NumPy solver",
        f"their W₄ has {len(cover)} members",
    ]
    folder = Path(os.environ.get("MINCOVER_SHARED_DATA", ROOT.parent / "shared" / "data"))
    if (file := folder / "ks22f90h25t100.mat").exists():
        published = ks.load_catalogue(file)
        again = ks.match_orbits(published[published.is_orbit], orbits) >= 0
        facts.append(f"{again.mean():.1%} of the published orbits are found again")
    return "; ".join(facts)


def run(quick):
    small = {"max_period": 20.0, "recurrences": 100}
    ks.find_orbits(**small, progress=False)  # compile
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        orbits = ks.find_orbits(
            **small if quick else {}, seed=1, checkpoint=Path(folder, "search"), progress=not quick
        )
        seconds = time.perf_counter() - start
    per_orbit = seconds * os.cpu_count() / len(orbits)
    note = f"{1 / per_orbit:.1f} a second and core, {seconds / 60:.0f} minutes by the clock"
    return [
        Measurement(
            "Orbit search, per new orbit and core",
            1e3 * per_orbit,
            None,
            "ms",
            None,
            f"{note}; {quality(orbits)}",
            limit=MILLISECONDS_PER_ORBIT,
        )
    ]
