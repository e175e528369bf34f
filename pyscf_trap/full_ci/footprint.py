"""The memory that a full CI needs, estimated before anything large is allocated."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from pyscf_trap.integrals.orbital_integrals import bytes_per_pair
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.many_body.hamiltonian import PAIR_AMPLITUDES, pair_kind
from pyscf_trap.many_body.sector_roots import is_dense
from pyscf_trap.many_body.string_product import string_bytes, suits_strings
from pyscf_trap.numerics.davidson import SPARE, subspace_size
from pyscf_trap.numerics.memory import readable, require_memory
from pyscf_trap.numerics.spectra import closed_shells
from pyscf_trap.orbitals.one_body import OneBody

#: A renormalised or folded interaction holds so many sets of two-body integrals at once.
CORRECTED_COPIES = 3


def _pair_counts(left: np.ndarray, right: np.ndarray, sign: int) -> np.ndarray:
    """Return the number of pair states with each label."""
    first, second = np.bincount(left, minlength=8), np.bincount(right, minlength=8)
    counts = np.array([first @ second[np.arange(8) ^ label] for label in range(8)], dtype=float)
    counts[0] += sign * len(left)
    return counts / 2 if sign else counts


class Footprint:
    """`copies` is how many sets of two-body integrals are held at once for each pair of species."""

    def __init__(
        self,
        one_body: OneBody,
        orbitals: Sequence[Orbitals],
        nroots: int,
        copies: int,
        one_sector: bool,
    ) -> None:
        self.system, self.orbitals, self.nroots, self.copies = (
            one_body.system,
            orbitals,
            nroots,
            copies,
        )
        self.one_body, self.one_sector = one_body, one_sector
        self.per_pair = bytes_per_pair(one_body.shells, one_body.symmetry)

    def _space(self, norb: int | None) -> ConfigurationSpace:
        return ConfigurationSpace(
            self.system.species, [each.labels[:norb] for each in self.orbitals]
        )

    def bytes(self, norb: int | None = None) -> float:
        """Return the peak memory with at most `norb` orbitals for each species."""
        space = self._space(norb)
        if space.dimension > 1e100:
            return 1e100
        labels = space.orbital_labels
        sectors = 2 ** int(np.bitwise_or.reduce(np.concatenate(labels))).bit_count()
        own = [_pair_counts(each, each, 1) for each in labels]
        integrals = self.copies * sum(8 * own[a] @ own[b] for a, b in self.system.interactions)
        transformation = self.per_pair * sum(counts.sum() for counts in own)

        states = {
            (pair, sign): _pair_counts(labels[pair[0]], labels[pair[1]], sign)
            for pair, sign in (
                pair_kind(space, component_pair) for component_pair in space.component_pairs
            )
        }
        matrices = sum(8 * counts @ counts for counts in states.values())
        entries = (1.2 / sectors) * sum(
            states[pair_kind(space, component_pair)].sum() * space.dimension_without(component_pair)
            for component_pair in space.component_pairs
        )
        amplitudes = max(entries, min(PAIR_AMPLITUDES, entries * (self.nroots + SPARE)))
        tables = sum(
            (12 * each.orbitals + 40 * each.atoms) * each.smaller.dimension
            + 4 * each.atoms * each.dimension
            for each in space.spaces_without(())
        )
        dimension = min(1.2 / sectors, 1) * space.dimension
        count = (
            self.nroots if self.one_sector else min(self.nroots, 2 * (self.nroots // sectors + 2))
        )
        rows = 2 * subspace_size(count) + 4 * (count + SPARE)
        vectors = 8 * dimension * (4 * dimension if is_dense(dimension, count) else rows)
        results = space.dimension * (13 + 8 * (self.nroots + count))
        product = string_bytes(space) if suits_strings(space) else 16 * (entries + amplitudes)
        search = product + tables + vectors + results
        # The integrals are freed before the search, but for a copy that may be remembered.
        return min(integrals, 200e6) + max(integrals + transformation + matrices, matrices + search)

    def require(self, max_memory: float) -> None:
        """Refuse a job that is too large, and name the `norb` that would fit."""
        needed = self.bytes()
        if needed <= max_memory * 1e6:
            return
        smallest = max(kind.min_orbitals for kind in self.system.species)
        whole_levels = {*range(smallest, max(map(len, self.orbitals)))}
        for species, orbitals in enumerate(self.orbitals):
            energies = self.one_body.hamiltonian(species, orbitals.coefficients).diagonal()
            whole_levels -= {*range(len(energies))} - {*closed_shells(energies).tolist()}
        candidates = sorted(whole_levels)
        fitting = bisect_right(candidates, max_memory * 1e6, key=self.bytes)
        remedy = (
            f"set norb={candidates[fitting - 1]} or less, which fits"
            if fitting
            else "use fewer atoms"
        )
        job = f"Full CI over {readable(self._space(None).dimension)} configurations"
        require_memory(job, needed, max_memory, remedy)
