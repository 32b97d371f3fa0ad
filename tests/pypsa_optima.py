"""PyPSA's optima of the seeded networks. It takes seconds to build each model, so they are stored.

It is asked for any that is not stored, with --full for every twelfth seed, and with ASK_PYPSA=1 for all.
"""

import json
import os

import pytest
from helpers import SAMPLES, is_full

EXACTLY = {"solver_options": {"mip_rel_gap": 0, "output_flag": False}}
STORED = json.loads((SAMPLES / "pypsa-optima.json").read_text())


def pypsas_optimum(network, family, seed, secure=False):
    stored = STORED.get(f"{family} {seed}")
    if stored is None or (is_full() and seed % 12 == 5) or os.environ.get("ASK_PYPSA"):
        optimize = network.optimize.optimize_security_constrained if secure else network.optimize
        assert optimize(**EXACTLY)[1] == "optimal"
        assert stored is None or network.objective == pytest.approx(stored, rel=1e-7)
        return network.objective
    return stored
