"""Warnings that reach the user whatever `verbose` is."""

import sys
import warnings
from typing import Any

from pyscf.lib import logger


def warn(owner: Any, message: str) -> None:
    """Issue a Python warning, and copy it to `owner`'s log if that goes to a file."""
    warnings.warn(message, stacklevel=3)
    if owner.stdout is not sys.stdout and owner.stdout is not sys.__stdout__:
        logger.note(owner, "WARN: %s", message)
