"""W₄ of the whole catalogue beside Algorithm 1 on SciPy's trees, which takes many minutes."""

from bench_cover import against_trees, spread

from mincover import ks


def run(quick):
    patterns = ks.load_catalogue()
    if quick:
        patterns = spread(patterns, 60)
    return [against_trees(patterns, f"W₄ of all {len(patterns):,} patterns")]
