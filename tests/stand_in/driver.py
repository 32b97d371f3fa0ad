"""A CUDA driver for two devices, as a C library that `cuda-bindings` loads in place of the real one."""

import ctypes
import os
import subprocess
import threading
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_int, c_uint, c_void_p
from functools import cache
from pathlib import Path

from filelock import FileLock

from uc_torch.engine.backend.paths import ALL_KERNELS
from uc_torch.kernels import cache as builds
from uc_torch.kernels.cuda import nvrtc

from .tensors import ARCHITECTURE, stream_of, where_is

HERE = Path(__file__).parent
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
SHARED_LIMIT = 48 * 1024  # fixed and dynamic together, unless a kernel asks for more
FIXED_SHARED = 8192  # at most; a test of the builds holds them to it
UNKNOWN_ERROR = 999
CONTEXT = 0x1000  # plus the device's index
OUT = POINTER(c_void_p)


def built(name, command):
    """Once for all test processes."""
    target = builds.writable_folder() / f"{name}.so"
    with FileLock(f"{target}.lock"), builds.building() as folder:
        if not target.exists():
            subprocess.run(
                [*command(Path(folder)), "-shared", "-fPIC", "-o", f"{folder}/{target.name}"], check=True
            )
            builds.publish(Path(folder, target.name))
    return target


def emulator_path(source, sanitized):
    options = ["-std=c++17", "-O1", "-fno-math-errno", *SANITIZERS * sanitized]

    def command(folder):
        (folder / "arguments.hpp").write_text(source.arguments)
        paths = [f"-I{folder}", f"-I{builds.INCLUDE}", f'-DKERNEL_SOURCE="{source.path}"']
        return ["g++", *options, *paths, "-x", "c++", HERE / "emulator.hpp"]

    return built(f"emulated-{source.name_for(options, (HERE / 'emulator.hpp').read_text())}", command)


@cache
def emulator(source):
    library = ctypes.CDLL(emulator_path(source, sanitized="libasan" in os.environ.get("LD_PRELOAD", "")))
    library.emulate.argtypes = [c_char_p, c_uint, c_uint, c_uint, c_void_p]
    return library


class Contexts(threading.local):
    def __init__(self):
        self.stack = []


class Driver:
    """Its methods are the driver's functions. A failed assertion is an error status, and is kept."""

    SIGNATURES = {
        "cuInit": [c_uint],
        "cuDeviceGet": [POINTER(c_int), c_int],
        "cuDevicePrimaryCtxRetain": [OUT, c_int],
        "cuCtxPushCurrent": [c_void_p],
        "cuCtxPopCurrent": [OUT],
        "cuModuleLoadData": [OUT, c_void_p],
        "cuModuleGetFunction": [OUT, c_void_p, c_char_p],
        "cuLaunchKernel": [c_void_p, *[c_uint] * 7, c_void_p, OUT, c_void_p],
    }

    def __init__(self):
        self.tally = None
        self.faults = []
        self.handles = [None]
        self.contexts = Contexts()
        self.has_begun = False
        self.turn = threading.Lock()
        self.functions = {name.encode(): self.exported(name) for name in self.SIGNATURES}
        self.finder = CFUNCTYPE(c_void_p, c_char_p)(
            lambda name: ctypes.cast(self.functions.get(name), c_void_p).value
        )
        source = HERE / "libcuda.c"
        command = ["gcc", "-Wl,-soname,libcuda.so.1", source]
        self.library = ctypes.CDLL(built(f"libcuda-{builds.digest(source.read_text())}", lambda _: command))
        self.library.supply(self.finder)

    def exported(self, name):
        def call(*arguments):
            try:
                assert self.has_begun or name == "cuInit"
                return getattr(self, name)(*arguments) or 0
            except Exception as error:
                self.faults.append(f"{name}: {error!r}")
                return UNKNOWN_ERROR

        return CFUNCTYPE(c_int, *self.SIGNATURES[name])(call)

    def take_faults(self):
        faults, self.faults = self.faults, []
        return faults

    def handle(self, *item):
        with self.turn:
            self.handles.append(item)
            return len(self.handles) - 1

    @property
    def device(self):
        assert self.contexts.stack, "this thread has no context"
        return self.contexts.stack[-1] - CONTEXT

    def cuInit(self, flags):
        self.has_begun = flags == 0

    def cuDeviceGet(self, found, index):
        assert index in (0, 1)
        found[0] = index

    def cuDevicePrimaryCtxRetain(self, found, device):
        found[0] = CONTEXT + device

    def cuCtxPushCurrent(self, context):
        self.contexts.stack.append(context)

    def cuCtxPopCurrent(self, found):
        found[0] = self.contexts.stack.pop()

    def cuModuleLoadData(self, found, pointer):
        """The image must be what NVRTC made of some kernel, for this device."""
        for kernel in ALL_KERNELS:
            image = nvrtc.stored_image(kernel.source, ARCHITECTURE) or b""
            blocks = range(0, len(image), 64)
            if image and all(
                ctypes.string_at(pointer + k, len(image[k : k + 64])) == image[k : k + 64] for k in blocks
            ):
                found[0] = self.handle(kernel, self.device, image)
                return
        raise AssertionError("no such image")

    def cuModuleGetFunction(self, found, module, name):
        kernel, device, image = self.handles[module]
        assert b".text." + name + b"\0" in image
        found[0] = self.handle(kernel, device, name)

    def cuLaunchKernel(self, function, blocks, y, z, threads, v, w, shared, stream, arguments, extra):
        kernel, device, name = self.handles[function]
        assert device == self.device, "the function belongs to another device"
        assert stream == stream_of(device).cuda_stream, "this is not torch's current stream"
        assert 0 < blocks < 2**31 and 0 < threads <= 256 and (y, z, v, w, extra) == (1, 1, 1, 1, None)
        assert shared + FIXED_SHARED <= SHARED_LIMIT
        size = emulator(kernel.source).bytes_of_arguments()
        assert size == ctypes.sizeof(kernel._struct) <= 4000
        words = [
            *(ctypes.c_int64 * (size // 8)).from_address(arguments[0]),
            c_void_p.from_address(arguments[1]).value,
        ]
        assert {where_is(word) for word in words if word} <= {device, None}, "a tensor lies elsewhere"
        self.tally.launched(kernel, name.decode(), device, blocks, threads)
        self.execute(kernel, name, blocks, threads, shared, arguments)

    def execute(self, kernel, name, blocks, threads, shared, arguments):
        with self.turn:
            assert emulator(kernel.source).emulate(name, blocks, threads, shared, arguments), (
                "a block would hang"
            )


driver = cache(Driver)
