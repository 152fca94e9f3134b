"""Warnings that point at the user's line."""

import inspect
import warnings


def warn(message: str) -> None:
    """Give a UserWarning from the nearest caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "osga":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
