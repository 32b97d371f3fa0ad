"""Torch with two pretended CUDA devices. A tensor on one is a CPU tensor that is marked so."""

import threading
from collections import Counter
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace

import torch
import torch._dynamo  # now, since it asks CUDA a great deal when it is first imported
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes

ARCHITECTURE = "sm_80"
MEMORY = 16 * 2**30
HOST = "host"
WAITS = {"item", "tolist", "__bool__", "__int__", "__float__", "__index__", "nonzero", "equal", "allclose"}
_pointers = {}


class Own(threading.local):
    """What CUDA keeps for each thread."""

    def __init__(self):
        self.device = 0
        self.streams = {}
        self.tape = None
        self.is_on_gpu = False  # of the operation under way


own = Own()


class Tally(Counter):
    def __init__(self):
        super().__init__()
        self.launches = []
        self.most_bytes = MEMORY  # of one allocation
        self.fills_scratch = True

    def launched(self, kernel, name, device, blocks, threads):
        assert own.tape is None
        if name == "work":
            self.launches.append(
                SimpleNamespace(kernel=kernel.name, device=device, blocks=blocks, threads=threads)
            )


def where_is(pointer):
    return _pointers.get(pointer)


def place_of(tensor):
    return tensor.__dict__.get("gpu", HOST)


def tensors_in(tree):
    if isinstance(tree, torch.Tensor):
        return [tree]
    return [x for branch in tree for x in tensors_in(branch)] if isinstance(tree, list | tuple) else []


def place_named(device):
    device = torch.device(device)
    return HOST if device.type != "cuda" else own.device if device.index is None else device.index


class Devices(TorchFunctionMode):
    def __init__(self, tally):
        super().__init__()
        self.tally = tally

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        name = function.__self__.__name__ if function.__name__ == "__get__" else function.__name__
        tensors = tensors_in([args, list(kwargs.values())])
        place = next((place_of(x) for x in tensors if place_of(x) != HOST), HOST)
        if name == "data_ptr":
            _pointers[function(*args)] = place
        if name in ("to", "cpu"):
            return self.moved(*args, *["cpu"] * (name == "cpu"), **kwargs)
        if kwargs.get("device") is not None and place_named(kwargs["device"]) != HOST:
            place = place_named(kwargs["device"])
            kwargs["device"] = "cpu"
        elif place == HOST:
            assert own.tape is None or not tensors or name in ("ndim", "shape"), (
                f"{name} on the host in a capture"
            )
            return function(*args, **kwargs)
        elif name in ("device", "is_cuda", "is_cpu"):
            return {"device": torch.device("cuda", place), "is_cuda": True, "is_cpu": False}[name]
        else:
            self.check(name, tensors, place)
        assert own.tape is None or name not in ("tensor", "new_tensor"), "a copy from the host in a capture"
        own.is_on_gpu = True
        try:
            result = function(*args, **kwargs)
        finally:
            own.is_on_gpu = False
        return self.placed(result, place, is_blank="empty" in name)

    def check(self, name, tensors, place):
        assert name not in ("numpy", "__array__"), "a GPU's tensor has no NumPy array"
        if name in WAITS:
            assert own.tape is None, f"{name} would wait for the GPU in a capture"
            self.tally["waits"] += 1
        may_be_on_host = tensors[1:] if name in ("copy_", "__getitem__") and own.tape is None else []
        for tensor in tensors:
            is_excused = place_of(tensor) == HOST and (
                tensor.ndim == 0 or any(tensor is x for x in may_be_on_host)
            )
            assert is_excused or place_of(tensor) == place, f"{name} mixes devices"

    def placed(self, result, place, is_blank=False):
        for tensor in tensors_in(result):
            if tensor.untyped_storage().nbytes() > self.tally.most_bytes:
                raise torch.OutOfMemoryError("CUDA out of memory")
            if is_blank and self.tally.fills_scratch and own.tape is None:
                tensor.untyped_storage().fill_(1 if tensor.dtype == torch.bool else 255)
            tensor.gpu = place
        return result

    def moved(self, tensor, *args, copy=False, **kwargs):
        given = [*args, *kwargs.values()]
        dtype = next((x for x in given if isinstance(x, torch.dtype)), tensor.dtype)
        place = next((place_named(x) for x in given if isinstance(x, str | torch.device)), place_of(tensor))
        travels = place != place_of(tensor)
        assert own.tape is None or not travels, "a copy between devices in a capture"
        result = tensor.to(dtype, copy=copy or travels)
        self.tally["bytes to the host"] += result.nbytes * (travels and place == HOST)
        return result if place == HOST else self.placed(result, place)


class Graph(TorchDispatchMode):
    """It records operations without leaving their effects, and replays them on the same memory."""

    def __init__(self):
        super().__init__()
        self.tape = []
        self.undo = []

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        assert torch.Tag.dynamic_output_shape not in function.tags or (
            function is torch.ops.aten.index.Tensor
            and all(x.dtype != torch.bool for x in tensors_in(args[1]))
        ), f"the shape of {function} is not known in a capture"
        if function._schema.is_mutable:
            self.undo.append((args[0], args[0].clone()))
        result = function(*args, **(kwargs or {}))
        if not function.is_view:
            self.tape.append(
                (function, args, kwargs or {}, [] if function._schema.is_mutable else tensors_in(result))
            )
        return result

    def replay(self):
        with torch._C.DisableTorchFunction(), _disable_current_modes():
            for function, args, kwargs, results in self.tape:
                for old, new in zip(results, tensors_in(function(*args, **kwargs)), strict=False):
                    old.copy_(new)


class Stream:
    def __init__(self, device=None):
        self.device = own.device if device is None else place_named(device)
        self.cuda_stream = id(self)

    def wait_stream(self, other):
        assert other.device == self.device

    def synchronize(self):
        assert own.tape is None


def stream_of(device):
    if device not in own.streams:
        own.streams[device] = Stream(f"cuda:{device}")
    return own.streams[device]


@contextmanager
def _on_stream(stream):
    before = stream_of(stream.device)
    own.streams[stream.device] = stream
    try:
        yield
    finally:
        own.streams[stream.device] = before


@contextmanager
def _on_device(device):
    before, own.device = own.device, place_named(device)
    try:
        yield
    finally:
        own.device = before


@contextmanager
def pretending(patch):
    tally = Tally()

    @contextmanager
    def capturing(graph, stream=None, **_):
        tally["captures"] += 1
        own.tape = graph.tape
        try:
            with _on_stream(stream) if stream else nullcontext(), graph:
                yield
        finally:
            own.tape = None
        with torch._C.DisableTorchFunction():
            for tensor, before in reversed(graph.undo):
                tensor.copy_(before)

    properties = SimpleNamespace(name="Stand-in", total_memory=MEMORY)
    functions = {
        "is_available": lambda: True,
        "device_count": lambda: 2,
        "current_device": lambda: own.device,
        "get_device_capability": lambda device: (8, 0),
        "get_device_properties": lambda device: properties,
        "mem_get_info": lambda device: (MEMORY, MEMORY),
        "memory_reserved": lambda device: 0,
        "memory_allocated": lambda device: 0,
        "current_stream": lambda device=None: stream_of(
            own.device if device is None else place_named(device)
        ),
        "Stream": Stream,
        "stream": _on_stream,
        "device": _on_device,
        "CUDAGraph": Graph,
        "graph": capturing,
    }
    for name, function in functions.items():
        patch.setattr(torch.cuda, name, function)
    run = threading.Thread.run

    def run_with_devices(thread):
        with Devices(tally):
            run(thread)

    patch.setattr(threading.Thread, "run", run_with_devices)
    with Devices(tally):
        yield tally
