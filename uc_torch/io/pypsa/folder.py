"""Opening a network that PyPSA has exported."""

import logging
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...model.errors import InputError
from ...model.tolerances import MAX_FILE_BYTES
from ..source import too_large


def read_folder(folder: Path) -> Any:
    if not (folder / "generators.csv").exists() or not (folder / "buses.csv").exists():
        raise InputError(
            "this folder is no PyPSA export (no buses.csv and generators.csv); name a file in it instead"
        )
    if sum(path.stat().st_size for path in folder.glob("*.csv")) > MAX_FILE_BYTES:
        raise too_large("the folder")
    return _imported(folder.resolve().name, lambda network: network.import_from_csv_folder(folder))


def is_netcdf(content: bytes) -> bool:
    return content.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"))


def read_netcdf(content: bytes, name: str) -> Any:
    def read(network: Any) -> None:
        import xarray

        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "network.nc").write_bytes(content)
            with xarray.open_dataset(path, create_default_indexes=False) as data:
                if "buses_i" not in data.variables:
                    raise InputError("it holds no PyPSA network; save one with export_to_netcdf")
                if data.nbytes > MAX_FILE_BYTES:
                    raise too_large("its unpacked content")
            with xarray.open_dataset(path) as data:
                network.import_from_netcdf(data.load())

    return _imported(name, read)


def _imported(name: str, read: Callable[[Any], None]) -> Any:
    try:
        import pypsa
    except ImportError:
        raise InputError(
            'reading it needs PyPSA; in the project folder, run pip install ".[pypsa]"'
        ) from None
    logger = logging.getLogger("pypsa")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        # PyPSA would otherwise ask the internet for its latest version.
        with warnings.catch_warnings(), pypsa.option_context("general.allow_network_requests", False):
            warnings.simplefilter("ignore", FutureWarning)
            network = pypsa.Network(name=name)
            read(network)
            network.name = name
            return network
    except InputError:
        raise
    except Exception as error:  # whatever pandas raises on a damaged file
        raise InputError(f"PyPSA cannot read it ({type(error).__name__}: {error}); export it again") from None
    finally:
        logger.setLevel(level)
