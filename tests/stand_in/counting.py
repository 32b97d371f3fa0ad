"""What a solve would ask of a GPU: launches, bytes and threads. These are counts, and no times."""

from collections import Counter, defaultdict
from contextlib import contextmanager
from functools import partial

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes

import uc_torch as uc
from uc_torch.compiled.tree import map_tensors
from uc_torch.kernels import host, schema
from uc_torch.kernels.ascent import definition as ascent
from uc_torch.kernels.cuda import launch as gpu
from uc_torch.kernels.flight import definition as flight
from uc_torch.kernels.hpso import definition as hpso
from uc_torch.methods.guided.dual import Dual

from .tensors import own, tensors_in


def bytes_of(tensor):
    """An axis that is only broadcast is read once."""
    sizes = [size for size, stride in zip(tensor.shape, tensor.stride(), strict=True) if stride]
    return torch.Size(sizes).numel() * tensor.element_size()


class Operations(TorchDispatchMode):
    """A torch operation is one launch, which reads its operands and writes its results once."""

    def __init__(self, add, is_counted=lambda: True):
        super().__init__()
        self.add = add
        self.is_counted = is_counted

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        name = str(function)
        if self.is_counted() and not function.is_view and "empty" not in name and "_unsafe_view" not in name:
            written = sum(map(bytes_of, tensors_in(result)))
            read = [bytes_of(tensor) for tensor in tensors_in(args)]
            if "gather" in name or "index." in name:  # which read only what they pick
                read[0] = min(read[0], written)
            self.add(launches=1, bytes=written + sum(read) * ("_like" not in name and "new_" not in name))
        return result


def torch_step(step, context, state):
    """The counts of one step of a torch definition, on tensors without values."""
    found = Counter()
    with torch._C.DisableTorchFunction(), _disable_current_modes():
        given = map_tensors(lambda x: x.to("meta"), (context, state, torch.tensor(1)))
        with Operations(lambda **counts: found.update(counts)):
            step(*given)
    return found


class Counts:
    """`phases` holds, for "setup", "ascent" and "swarm", the launches, bytes, waits and iterations."""

    def __init__(self):
        self.phases = defaultdict(Counter)
        self.phase = "setup"
        self.definition = {}  # by phase, the counts of one iteration in torch
        self.threads = Counter()  # by kernel, of its largest launch

    def add(self, **counts):
        self.phases[self.phase].update(counts)

    @contextmanager
    def within(self, phase):
        before, self.phase = self.phase, phase
        try:
            yield
        finally:
            self.phase = before


def counted(driver, problem, method, runs=1):
    """Solve on one pretended GPU. The launch code is the real one; the CPU's kernels do the arithmetic."""
    counts = Counts()
    with pytest.MonkeyPatch.context() as patch:
        uc.solve(problem.scenario(0), method, device="cuda", time_limit=0, compile=True)  # the self-checks
        driver.tally.fills_scratch = False
        _count_kernels(counts, driver, patch)
        _count_iterations(counts, type(method), patch)
        driver.tally["waits"] = 0
        with Operations(counts.add, lambda: own.is_on_gpu):
            counts.result = uc.solve(problem, method, runs=runs, device="cuda")
        counts.waits = driver.tally["waits"]
    return counts


def _count_kernels(counts, driver, patch):
    """In each iteration, a kernel reads and writes its scratch memory once, and all that it is given.

    Only HPSO leaves its tensors alone between the first iteration of a launch and the last, and an
    iteration writes no more than its own part of a trace or of the samples.
    """
    emulate, launch, run, scratch = driver.execute, gpu.run, schema.Call.run, gpu._scratch

    def execute(kernel, name, blocks, threads, *rest):
        if name == b"measure":
            return emulate(kernel, name, blocks, threads, *rest)
        counts.threads[kernel.name] = max(counts.threads[kernel.name], blocks * threads)
        return counts.add(launches=1, kernel_launches=1)

    def launch_and_run(source, arguments, *rest):
        launch(source, arguments, *rest)
        host.run(source, arguments)

    def run_counted(call, **given):
        counts.steps = max(given.get("count", 1), 1)
        call = call.bind(**given)
        for name, tensor in call.tensors.items():
            times = 1 if call.kernel.name == "hpso" or name in ("trace", "samples") else counts.steps
            counts.add(bytes=times * bytes_of(tensor) * (1 + (name in call.kernel.writes)))
        run(call)

    def scratch_counted(device, needs):
        counts.add(
            scratch=2 * counts.steps * needs.jobs * (needs.common_bytes + needs.parts * needs.far_bytes)
        )
        return scratch(device, needs)

    patch.setattr(driver, "execute", execute)
    patch.setattr(gpu, "run", launch_and_run)
    patch.setattr(schema.Call, "run", run_counted)
    patch.setattr(gpu, "_scratch", scratch_counted)


def _count_iterations(counts, kind, patch):
    step_many, ascend = kind.step_many, Dual._run

    def note(phase, iterations, definition):
        """The definition is counted once for each size of chunk."""
        counts.phases[phase]["iterations"] += iterations
        shape, find = definition
        if (phase, shape) not in counts.definition:
            counts.definition[phase, shape] = find()
        for name, count in counts.definition[phase, shape].items():
            counts.phases[phase][f"torch {name}"] += iterations * count

    def step_many_counted(method, batch, state, first, count):
        with counts.within("swarm"):
            state, trace = step_many(method, batch, state, first, count)
        given = (hpso.step, state.stage) if kind is uc.HPSO else (flight.step, state.landscape)
        note("swarm", trace.shape[-1], (batch.shape, partial(torch_step, *given, state.swarm)))
        return state, trace

    def ascend_counted(dual, *given):
        with counts.within("ascent"):
            state, steps = ascend(dual, *given)
        definition = partial(torch_step, ascent.step, dual.relaxation, state)
        note("ascent", steps, (state.samples.shape, definition))
        return state, steps

    patch.setattr(kind, "step_many", step_many_counted)
    patch.setattr(Dual, "_run", ascend_counted)
