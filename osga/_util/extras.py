"""Imports of optional packages."""

import importlib
from types import ModuleType


def need(module: str, extra: str) -> ModuleType:
    """Import `module`, or say how to install the extra that provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{module.partition('.')[0]} is needed for this; in osga's source folder, run: "
            f"pip install '.[{extra}]'"
        ) from error
