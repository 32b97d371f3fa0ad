"""Every kernel builds for real GPUs, and its GPU layout passes the sanitizers."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from helpers import ROOT, command

from uc_torch.engine.backend.paths import ALL_KERNELS
from uc_torch.kernels.cache import CompilerError
from uc_torch.kernels.cuda import nvrtc

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="the tests install NVRTC only on Linux"),
]


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90", "sm_120"])
def test_every_kernel_builds_without_a_gpu_or_a_compiler(architecture):
    done = command("doctor", "--compile-cuda", architecture, "--json", CXX="no-such-compiler", PATH="")
    builds = json.loads(done.stdout)["builds"]
    assert [build["kernel"] for build in builds] == [kernel.name for kernel in ALL_KERNELS]
    for build in builds:
        assert 16 < build["registers"] <= 255
        assert build["spilled_bytes"] < 4096
        assert build["fixed_shared_bytes"] + 160 * 256 <= 48 * 1024
    assert nvrtc.stored_image(ALL_KERNELS[0].source, architecture).startswith(b"\x7fELF")


def test_an_unknown_architecture_is_named():
    done = command("doctor", "--compile-cuda", "sm_8")
    assert done.returncode == 2 and "'sm_8'" in done.stderr and "sm_80" in done.stderr


def test_a_gpu_that_is_too_old_is_refused_and_a_newer_one_gets_ptx():
    with pytest.raises(CompilerError, match="this GPU is sm_35"):
        nvrtc.architecture_for(3, 5)
    assert nvrtc.architecture_for(8, 6) == "sm_86"
    image = nvrtc.build(ALL_KERNELS[-1].source, nvrtc.architecture_for(99, 0)).image
    assert b".entry work" in image and image.endswith(b"\0")


@pytest.mark.skipif(torch.cuda.is_available(), reason="the emulator would clash with a real driver")
def test_the_gpu_layout_under_the_address_and_undefined_behaviour_sanitizers():
    for kernel in ALL_KERNELS:  # NVRTC itself does not work under the sanitizer
        nvrtc.image_of(kernel.source, "sm_80")
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}.so"], text=True).strip()
        for name in ("libasan", "libstdc++")
    ]
    options = {
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0",
        "OMP_NUM_THREADS": "1",
    }
    tests = [
        sys.executable,
        "-m",
        "pytest",
        "-qx",
        "--full",
        "--capture=sys",
        Path(__file__).with_name("test_gpu_layout.py"),
    ]
    done = subprocess.run(tests, env=os.environ | options, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[:6000]
    assert " passed" in done.stdout and "skipped" not in done.stdout
