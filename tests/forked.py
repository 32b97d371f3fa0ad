"""The command in a process of its own, forked from one that has imported the large libraries.

That spares each test the seconds of importing torch. Nothing of uc-torch is imported beforehand.
"""

import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

READ_AT_START = ("PYTHONPROFILE", "ATEN_", "OMP_", "CUDA_")  # by Python or by torch, and so before the fork


def can_run(environment):
    return sys.platform == "linux" and not any(name.startswith(READ_AT_START) for name in environment)


def run(arguments, cwd, environment, limits):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["torch", "pandas", "openpyxl", "matplotlib.figure"])
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("out", "error")]
        given = (arguments, cwd or Path.cwd(), os.environ | environment, limits, streams)
        process = context.Process(target=_as_command, args=given)
        process.start()
        process.join()
        return subprocess.CompletedProcess(arguments, process.exitcode, *map(Path.read_text, streams))


def _as_command(arguments, cwd, environment, limits, streams):
    import resource

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    for kind, most in limits.items():
        resource.setrlimit(kind, (most, most))
    sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    sys.argv[1:] = arguments
    runpy.run_module("uc_torch", run_name="__main__")
