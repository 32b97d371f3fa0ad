"""The guided search with the polish off, against the stored optima of the tests' seeded problems."""

import sys
from pathlib import Path

from common import arguments, show

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from search_families import FAMILIES  # noqa: E402
from search_quality import Distribution, searched  # noqa: E402

HEADER = ["Family", "Problems", "Feasible", "Optimal", "Median", "9 in 10", "Worst", "Median bound"]


def row_of(name, options):
    solves = [
        solve for seed in range(options.seeds) for solve in searched(name, seed=seed, device=options.device)
    ]
    found = Distribution.of(solves)
    shares = (f"{share:.0f}%" for share in (found.feasible, found.optimal))
    costs = (f"{max(0, above):.2f}%" for above in (found.median, found.ninth_decile, found.worst))
    return [name, len(solves) // options.seeds, *shares, *costs, f"−{found.median_bound_below:.1f}%"]


if __name__ == "__main__":
    options = arguments(__doc__, seeds=5, families=list(FAMILIES))
    show(HEADER, [row_of(name, options) for name in options.families])
