"""Opening a network that PyPSA has exported."""

import logging
import warnings
from pathlib import Path
from typing import Any

from ...model.errors import InputError
from ...model.limits import MAX_FILE_BYTES
from ..source import too_large


def read_folder(folder: Path) -> Any:
    if not (folder / "generators.csv").exists() or not (folder / "buses.csv").exists():
        raise InputError(
            "this folder is no PyPSA export (no buses.csv and generators.csv); name a file in it instead"
        )
    if sum(path.stat().st_size for path in folder.glob("*.csv")) > MAX_FILE_BYTES:
        raise too_large("the folder")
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
            network = pypsa.Network(name=folder.resolve().name)
            network.import_from_csv_folder(folder)
            network.name = folder.resolve().name
            return network
    except Exception as error:  # whatever pandas raises on a damaged file
        raise InputError(f"PyPSA cannot read it ({type(error).__name__}: {error}); export it again") from None
    finally:
        logger.setLevel(level)
