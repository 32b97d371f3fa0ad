import os

# Test processes run side by side, and threads that spin while they wait would starve each other.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
# Inductor would start a pool of compilers, and try each vector width in a process that imports torch.
os.environ.setdefault("TORCHINDUCTOR_COMPILE_THREADS", "1")
os.environ.setdefault("TORCHINDUCTOR_VEC_ISA_OK", "1")

import importlib  # noqa: E402
import json  # noqa: E402
import sys  # noqa: E402

import pytest  # noqa: E402
import torch  # noqa: E402
from helpers import FULL, ROOT, draws, is_full  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

import uc_torch as uc  # noqa: E402


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="add the slow tests, and every random draw")


def pytest_configure(config):
    if config.getoption("--full"):
        os.environ[FULL] = "1"
    elif hasattr(config, "workerinput"):  # the other workers have the other cores
        torch.set_num_threads(1)
    config.addinivalue_line("markers", "slow: it builds or starts something large, and so needs --full")
    settings.register_profile(
        "seeded",
        derandomize=True,
        deadline=None,
        database=None,
        max_examples=draws(40),
        suppress_health_check=list(HealthCheck),
    )
    settings.load_profile("seeded")


def pytest_report_header():
    return [] if is_full() else ["the quick tests; --full adds the slow ones, and every random draw"]


def is_slow(item):
    """The stand-in GPU first needs every kernel built by NVRTC, and again for its emulator."""
    needs_stand_in = {"stand_in", "gpu"} & set(item.fixturenames) and not torch.cuda.is_available()
    return needs_stand_in or item.get_closest_marker("slow")


def pytest_collection_modifyitems(config, items):
    if not is_full():
        config.hook.pytest_deselected(items=[item for item in items if is_slow(item)])
        items[:] = [item for item in items if not is_slow(item)]
    items.sort(key=lambda item: not item.name.endswith("[sm_80]"))  # so that the stand-in finds these built


@pytest.fixture(scope="session", params=["cpu", *(["cuda"] if torch.cuda.is_available() else [])])
def device(request):
    return request.param


@pytest.fixture
def stand_in():
    """Two pretended GPUs. It gives their driver."""
    if sys.platform != "linux" or torch.cuda.is_available():
        pytest.skip("the stand-in needs Linux, and would clash with a real driver")
    from stand_in import two_gpus

    with two_gpus() as driver:
        yield driver


@pytest.fixture
def gpu(request):
    """A real one, or else the stand-in."""
    if not torch.cuda.is_available():
        request.getfixturevalue("stand_in")
    return torch.device("cuda", 0)


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs the benchmark data and yardsticks in ../shared, which are not ours to bundle")
    return folder


def _tool(shared, name):
    sys.path.append(str(shared / "tools"))
    sys.dont_write_bytecode = True
    return importlib.import_module(name)


@pytest.fixture(scope="session")
def referee(shared):
    return _tool(shared, "referee")


@pytest.fixture(scope="session")
def peer(shared):
    return _tool(shared, "milp_peer")


@pytest.fixture(scope="session")
def references(shared):
    return json.loads((shared / "data/references.json").read_text())


@pytest.fixture
def read(tmp_path):
    """A problem from the texts of a table of units and one of demand."""

    def load(units="name,Pmax,Pmin,marginal cost\nA,100,10,20\n", demand="demand\n50\n60\n", **options):
        for name, text in (("units.csv", units), ("load.csv", demand)):
            (tmp_path / name).write_text(text, "utf-8")
        return uc.load(tmp_path / "units.csv", demand=tmp_path / "load.csv", **options)

    return load


@pytest.fixture(scope="module")
def pypsa():
    module = pytest.importorskip("pypsa", minversion="1.4")
    module.options.general.allow_network_requests = False
    return module
