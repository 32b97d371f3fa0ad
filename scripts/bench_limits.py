"""How close each CPU kernel comes to one core's limits, and whether its arithmetic is vectorised."""

import re
import subprocess
import tempfile
from pathlib import Path

import torch
from common import arguments, show, timed, warm_up

import uc_torch as uc
from uc_torch.engine.control import ChunkClock, Session, progress_bar
from uc_torch.engine.prepare import Prepared
from uc_torch.kernels import host
from uc_torch.kernels.ascent import definition as bound
from uc_torch.kernels.ascent import launch as ascent_kernel
from uc_torch.kernels.flight import launch as flight_kernel
from uc_torch.kernels.hpso import launch as hpso
from uc_torch.methods.guided.cuts import FAMILY
from uc_torch.methods.guided.search import Search

# Counted in the kernels' source, for each unit and period. Loads, stores and bookkeeping are left out.
HPSO_OPERATIONS = 39 + 30 + 26 + 19 + 22  # hashes, velocities, sampling and limits, one repair lap, fitness
HPSO_BYTES = 56  # position twice and velocity once, each read and written, and pbest read
ASCENT_OPERATIONS, ASCENT_BYTES = 60, 120


def machine():
    with tempfile.TemporaryDirectory() as folder:
        flags = [flag for flag in host.flags() if flag != "-shared"]
        subprocess.run(
            [*host.compiler(), *flags, Path(__file__).with_name("limits.cpp"), "-o", f"{folder}/limits"],
            check=True,
        )
        return [float(line) for line in subprocess.check_output(f"{folder}/limits").split()]


def batch(name):
    session = Session(progress_bar("", 1, False))
    clock = ChunkClock(session, "native", None, torch.inf, 1, graphs=None, keeps_history=False)
    return Prepared(uc.load(name)).batch([0], range(1), 0, torch.device("cpu"), clock)


def kernels():
    """Name, seconds per element, and the operations and bytes that each element needs at least."""
    stage = uc.HPSO(particles=24)._stage(batch("ting2003"))
    seconds = min(timed(hpso.advance, stage, hpso.init(stage), 0, 2000)[1] for _ in range(5))
    yield "HPSO iteration", seconds / (2000 * 24 * 240), HPSO_OPERATIONS / 8, HPSO_BYTES

    fleet = batch("synthetic100")
    search = Search(fleet, uc.Guided()._budget(fleet.problem))
    ascend = ascent_kernel.Stepper(search.relaxation)
    runs = [timed(ascend, bound.start(search.relaxation), 0, 200) for _ in range(5)]
    yield (
        "Ascent step",
        min(seconds for _, seconds in runs) / (200 * 2400),
        ASCENT_OPERATIONS / 4,
        ASCENT_BYTES,
    )

    ascent = runs[0][0][0]
    landscape = search.landscape(ascent)._replace(hard_rounds=0)
    fly = flight_kernel.stepper(landscape)
    seconds = min(timed(fly, search.first_swarm(ascent), 0, 1)[1] for _ in range(20))
    elements = landscape.soft_rounds * search.budget.particles * 2400
    # Marginal cost over the cuts, then the bias and the trajectory programme.
    yield "Flight round", seconds / elements, (2 * FAMILY + 20 + 38) / 8, (36 * FAMILY + 32 + 96 + 400) / 8


def vector_share(kernel):
    """Floating-point instructions in the generated code: on 256-bit vectors, and scalar."""
    code = subprocess.check_output(
        ["objdump", "-d", "--no-show-raw-insn", host.load(kernel.source)[0]._name], text=True
    )
    arithmetic = r"\sv(?:add|sub|mul|div|min|max|f[n]?m(?:add|sub)\d+)"
    return len(re.findall(arithmetic + r"p[sd] .*ymm", code)), len(re.findall(arithmetic + r"s[sd] ", code))


if __name__ == "__main__":
    arguments(__doc__)
    warm_up("cpu")
    torch.set_num_threads(1)
    rate, *bandwidths = machine()
    print(
        f"One core: {rate / 1e9:.1f} G vector operations/s; "
        + ", ".join(f"{b / 1e9:.0f}" for b in bandwidths)
        + " GB/s on 128 kB, 4 MB, 256 MB\n"
    )
    show(
        ["Per element", "ns", "Operations", "Bytes", "Of the operation rate", "Of cache bandwidth"],
        [
            [
                name,
                f"{1e9 * s:.2f}",
                f"{ops:.1f}",
                f"{moved:.0f}",
                f"{ops / s / rate:.0%}",
                f"{moved / s / bandwidths[0]:.0%}",
            ]
            for name, s, ops, moved in kernels()
        ],
    )
    show(
        ["Arithmetic instructions", "256-bit", "Scalar"],
        [[k.KERNEL.name, *vector_share(k.KERNEL)] for k in (hpso, flight_kernel, ascent_kernel)],
    )
