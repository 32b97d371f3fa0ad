"""Whole solves with each installed compiler and each width of x86 vector, beside GCC with AVX2."""

import os
import shutil

from common import arguments, in_fresh_process, show, timed, warm_up
from fleets import kazarlis10_with_ramps, plans_near_the_merit_order

import uc_torch as uc
from uc_torch.kernels import host

DAY = "pglib/rts_gmlc/2020-07-06.json"
VECTORS = {"AVX2": ("-mavx2", "-mfma"), "SSE4.2": ("-msse4.2",), "SSE2": ()}


def seconds_with(compiler, vectors, options):
    os.environ["CXX"] = compiler
    host.vector_flags = lambda: VECTORS[vectors]
    warm_up("cpu")
    hundred = uc.load("kazarlis100")
    ramped = uc.load(options.data / DAY) if options.data else kazarlis10_with_ramps()
    paper = uc.load("ting2003")
    plans = {
        hundred.name: plans_near_the_merit_order(hundred, 4096),
        ramped.name: plans_near_the_merit_order(ramped, 128),
    }
    jobs = {
        "HPSO": lambda: uc.solve(paper, "hpso", runs=16, device="cpu"),
        "Flights": lambda: uc.solve(hundred, uc.Guided(iterations=100), runs=2, device="cpu"),
        "Ascent": lambda: uc.solve(hundred, uc.Guided(iterations=1, ascent_steps=10_000), device="cpu"),
        "Dispatch": lambda: uc.evaluate(hundred, plans[hundred.name], device="cpu"),
        "Under ramps": lambda: uc.evaluate(ramped, plans[ramped.name], device="cpu"),
    }
    return {name: min(timed(job)[1] for _ in range(2)) for name, job in jobs.items()}


if __name__ == "__main__":
    options = arguments(__doc__, rounds=3)
    builds = [(compiler, vectors) for compiler in ("g++", "clang++") for vectors in VECTORS]
    builds = [build for build in builds if shutil.which(build[0])]
    # In turns, so that a slow spell of the machine is not taken for a slow build.
    turns = [(build, in_fresh_process(seconds_with, *build, options)) for build in builds * options.rounds]
    times = {build: {} for build in builds}
    for build, own in turns:
        times[build] = {job: min(seconds, times[build].get(job, seconds)) for job, seconds in own.items()}
    first = next(iter(times.values()))
    show(
        ["Time, as a multiple of the first", *first],
        [
            [", ".join(build), *(f"{own[job] / first[job]:.2f}" for job in first)]
            for build, own in times.items()
        ],
    )
