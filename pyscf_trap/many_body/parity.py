"""From the parities that users give and read to the labels of symmetry sectors, and back."""

from collections.abc import Sequence

import numpy as np

from pyscf_trap.integrals.reflections import AXES, labels_within


def labels_with(signs: Sequence[int], mirrors: int, holders: str) -> list[int]:
    """Return the labels that have the given parities. `holders` says what must have a mirror."""
    labels = labels_within(mirrors)
    for name, axis, sign in zip("xyz", AXES, signs, strict=True):
        if sign and not mirrors & axis:
            raise ValueError(
                f"There is no mirror normal to {name}: {holders} must have it. "
                "Set that parity to 0."
            )
        labels = [k for k in labels if not sign or bool(k & axis) == (sign < 0)]
    return sorted(labels, key=int.bit_count)


def parities_of(labels: np.ndarray, mirrors: int) -> np.ndarray:
    """Return [label, axis]: ±1 under each mirror, and 0 where there is none."""
    return (1 - 2 * (labels[:, None] & AXES > 0)) * (mirrors & np.array(AXES) > 0)
