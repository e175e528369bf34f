"""What a run has finished, so that it need not be done again; and the report of its progress."""

from collections.abc import Callable, Mapping

import numpy as np

Record = Mapping[str, np.ndarray]


class Journal:
    """This one remembers and shows nothing. The front end may put a file behind it."""

    def remember(self, key: str, compute: Callable[[], Record]) -> Record:
        """Return what is kept under `key`, or compute it and keep it."""
        return compute()

    def show(self, task: str, time: float) -> None:
        """Take note that a task has come as far as `time`."""
