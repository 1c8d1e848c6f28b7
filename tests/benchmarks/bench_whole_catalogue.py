"""W₄ of the whole catalogue beside Algorithm 1 on SciPy's trees, which takes many minutes."""

import time
from functools import partial

from bench_cover import EPS, cover_by_trees, evenly_sampled, spread
from harness import Measurement, best_time

import mincover as mc
from mincover import ks


def timed_trees(curves):
    """Return the peer's members and its seconds, less those spent in making its points."""
    sampling = 0.0

    def clouds():  # all at once they would take gigabytes
        nonlocal sampling
        for first in range(0, len(curves), 500):
            began = time.perf_counter()
            batch = [evenly_sampled(curve) for curve in curves[first : first + 500]]
            sampling += time.perf_counter() - began
            yield from batch

    start = time.perf_counter()
    members = cover_by_trees(clouds())
    return members, time.perf_counter() - start - sampling


def run(quick):
    patterns = ks.load_catalogue()
    curves = (spread(patterns, 60) if quick else patterns).curves()
    ours = partial(mc.minimal_cover, curves, EPS, threads=1)
    kept = ours().indices  # also compiles
    seconds = best_time(ours, repeats=1)
    theirs, their_seconds = timed_trees(curves)
    return [
        Measurement(
            f"W₄ of all {len(curves):,} patterns, one core",
            seconds,
            their_seconds,
            "s",
            "Algorithm 1 on cKDTree",
            f"ours includes integrating the orbits, and the peer is given their points; we keep "
            f"{len(kept)} members and the peer {len(theirs)}, {len({*kept} & {*theirs})} in common",
            target=20,
        )
    ]
