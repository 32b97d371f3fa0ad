"""Building for the CPU: compilers, the cache, threads and forks."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import torch
from helpers import command

import uc_torch as uc
from uc_torch.kernels import cache, host
from uc_torch.kernels.check.launch import KERNEL as SMALLEST
from uc_torch.kernels.flight.launch import KERNEL as FLIGHT


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache, in a process that has loaded nothing."""
    monkeypatch.setenv("UC_TORCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(host, "_loaded", {})
    cache.writable_folder.cache_clear()
    yield tmp_path / "cache"
    cache.writable_folder.cache_clear()


def loaded_anew():
    host._loaded.clear()
    return Path(host.load(SMALLEST.source)[0]._name)


def compiler_script(path, text):
    path.write_text(f'#!/bin/sh\n{text}\nexec {shutil.which(host.compiler()[0])} "$@"\n')
    path.chmod(0o755)
    return str(path)


def test_another_compiler_builds_anew_and_no_compiler_takes_any_build(folder, tmp_path, monkeypatch):
    first = loaded_anew()
    monkeypatch.setenv(
        "CXX", compiler_script(tmp_path / "other", '[ "$1" = --version ] && echo other 1.0 && exit')
    )
    second = loaded_anew()
    assert first != second
    monkeypatch.setenv("CXX", "no-such-compiler")
    assert loaded_anew() in (first, second)


def test_a_read_only_cache_is_used(folder, monkeypatch):
    built = loaded_anew()

    def refuse(**_):
        raise PermissionError  # as file modes do, for anyone but root

    monkeypatch.setattr(cache.tempfile, "TemporaryFile", refuse)
    cache.writable_folder.cache_clear()
    assert cache.writable_folder() != folder
    assert loaded_anew() == built
    assert not list(cache.writable_folder().iterdir())


@pytest.mark.parametrize("has_links", [True, False])
def test_a_build_never_replaces_a_library(has_links, folder, monkeypatch):
    def refuse(*_):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    built = loaded_anew()
    before = built.stat().st_ino
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(host._build, [SMALLEST.source] * 2, [built.name] * 2)) == [built] * 2
    assert built.stat().st_ino == before and list(folder.iterdir()) == [built]


def test_a_damaged_library_is_passed_over(folder):
    damaged = cache.writable_folder() / f"{host._stem(SMALLEST.source)}-0.so"
    damaged.write_text("not a library")
    assert loaded_anew() != damaged


@pytest.mark.slow
def test_without_openmp_the_threads_are_our_own(folder, tmp_path, monkeypatch):
    problem, method = uc.generate(70, 8), uc.Guided(particles=24, iterations=3)
    monkeypatch.setenv("CXX", compiler_script(tmp_path / "apple", 'case "$*" in *-fopenmp*) exit 1;; esac'))
    threads = torch.get_num_threads()
    results = []
    try:
        for count, runs in ((1, 5), (3, 5), (3, 1)):  # alone; a job each; sharing the parts of one
            torch.set_num_threads(count)
            results.append(uc.solve(problem, method, runs=runs, device="cpu").power[:, :1])
    finally:
        torch.set_num_threads(threads)
    assert host._loaded[FLIGHT.source].threading() == b"POSIX threads"
    assert torch.equal(results[0], results[1]) and torch.equal(results[0], results[2])


@pytest.mark.slow
def test_with_narrower_vectors_every_kernel_passes_its_check():
    done = command("doctor", "--json", "--no-timing", ATEN_CPU_CAPABILITY="default")
    report = json.loads(done.stdout)
    assert report["machine"]["vectors"] != "AVX2"
    assert [row["passed"] for row in report["self_checks"] if row["device"] == "cpu"] == [True] * 7


FORKING = """
import multiprocessing, torch, uc_torch as uc

def cost(seed):
    torch.ones(1000, 1000).cumsum(0).sum()
    result = uc.solve(uc.generate(40, 12), runs=2, seed=seed, device="cpu")
    return result.cost.tolist(), torch.get_num_threads()

torch.set_num_threads(2)
uc.solve(uc.generate(4, 4), "milp")
expected = [cost(0), cost(1)]
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert pool.map_async(cost, range(2)).get(60) == expected
    pool.apply_async(uc.solve, (uc.generate(4, 4), "milp")).get(60)
assert cost(0) == expected[0]
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
def test_a_forked_child_solves_on_threads_of_its_own():
    subprocess.run([sys.executable, "-c", FORKING], check=True, timeout=200)
