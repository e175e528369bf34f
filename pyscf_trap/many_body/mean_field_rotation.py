"""Turning the orbitals of a product over strings into those of the mean field.

They span the same space, so no level changes. But H is nearer to its diagonal, and a search needs
about 40% fewer products. The mean field need not converge for that.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.many_body.fock import FockSpace
from pyscf_trap.many_body.pair_matrices import PairBlock
from pyscf_trap.many_body.string_product import StringProduct, removal_tables
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.spectra import blockwise_eigh

#: The pair matrices, by the species and the exchange sign of their atoms.
Blocks = Mapping[tuple[Pair, int], Sequence[PairBlock]]

# The steps towards the mean field. Each takes half of the new density.
_STEPS = 10


def _tensor(blocks: Sequence[PairBlock], sizes: tuple[int, int], sign: int) -> np.ndarray:
    """Return [p, r, q, s] = ⟨pr|V|qs⟩ + sign · ⟨pr|V|sq⟩, for all orders of the orbitals."""
    tensor = np.zeros(sizes * 2)
    for block in blocks:
        place, phase = block.places(sizes, sign)
        p, r = np.nonzero(phase)
        signs = np.sign(phase[p, r])
        own = block.matrix[np.ix_(place[p, r], place[p, r])]
        tensor[p[:, None], r[:, None], p, r] = own * np.outer(signs, signs)
    return tensor


def _mean_field(
    space: ConfigurationSpace,
    cores: Sequence[np.ndarray],
    tensors: Mapping[tuple[Pair, int], np.ndarray],
) -> list[np.ndarray]:
    """Return each species' orbitals [old, new], which keep the places of the parity labels."""
    first, second = components = space.components
    # The pair matrices hold shares of the atoms' own energies, which must not count again.
    pure = {}
    for ((a, b), sign), tensor in tensors.items():
        left, right = cores[a], cores[b]
        own = np.kron(left, np.eye(len(right))) + np.kron(np.eye(len(left)), right)
        own = own.reshape(tensor.shape) / (space.atom_count - 1)
        pure[(a, b), sign] = tensor - own - (sign * own.swapaxes(2, 3) if sign else 0)
    between = pure[(first.species, second.species), 0]
    fields = list(cores)
    densities = [np.zeros_like(cores[each.species]) for each in components]
    for step in range(_STEPS):
        solved = [*map(blockwise_eigh, fields, space.orbital_labels)]
        for density, each in zip(densities, components, strict=True):
            filled = solved[each.species][1][:, : 1 if each.space.sign > 0 else each.space.atoms]
            density += (filled @ filled.T * each.space.atoms / len(filled.T) - density) / (
                2 if step else 1
            )
        felt = (
            np.einsum("prqs,rs", between, densities[1]),
            np.einsum("prqs,pq", between, densities[0]),
        )
        # Both internal states get the same orbitals, which keeps the form of the total spin.
        fields = [np.zeros_like(core) for core in cores]
        for each, density, other in zip(components, densities, felt, strict=True):
            fock, species = each.space, each.species
            # In one orbital of bosons, the exchanged term is the direct one again.
            share = (fock.atoms - 1) / (2 * fock.atoms) if fock.sign > 0 else 1
            own = share * np.einsum("prqs,rs", pure[(species, species), fock.sign], density)
            fields[species] += (cores[species] + own + other) / len(space.of_species(species))
    rotations = []
    for (_, vectors, found), labels in zip(solved, space.orbital_labels, strict=True):
        rotations.append(np.empty_like(vectors))
        rotations[-1][:, labels.argsort(kind="stable")] = vectors[:, found.argsort(kind="stable")]
    return rotations


def _string_overlaps(
    fock: FockSpace, rotation: np.ndarray, groups: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Return ⟨old string|new string⟩ within each group, expanded along the first new orbital."""
    if fock.atoms == 1:
        return [rotation[np.ix_(group, group)] for group in groups]
    (fewer,) = _string_overlaps(fock.smaller, rotation, [np.arange(fock.smaller.dimension)])
    matrices = []
    for group in groups:
        orbitals, rests, factors = (table[:, group] for table in removal_tables(fock))
        left, right = rotation[:, orbitals[0]] / factors[0], fewer[:, rests[0]]
        terms = zip(orbitals, rests, factors[..., None], strict=True)
        matrices.append(np.zeros((len(group),) * 2))
        for p, rest, factor in terms:
            matrices[-1] += left[p] * right[rest] * factor
    return matrices


class MeanFieldRotation:
    """The `product` in the new orbitals, and the way between its vectors and the original ones."""

    def __init__(self, space: ConfigurationSpace, cores: Sequence[np.ndarray], blocks: Blocks):
        sizes = [*map(len, cores)]
        tensors = {
            ((a, b), sign): _tensor(own, (sizes[a], sizes[b]), sign)
            for ((a, b), sign), own in blocks.items()
        }
        rotations, turned = _mean_field(space, cores, tensors), {}
        for ((a, b), sign), tensor in tensors.items():
            for species in (a, b, a, b):
                tensor = np.tensordot(tensor, rotations[species], (0, 0))
            turned[(a, b), sign] = [
                PairBlock(own.p, own.r, tensor[own.p[:, None], own.r[:, None], own.p, own.r])
                for own in blocks[(a, b), sign]
            ]
        self.product = product = StringProduct(space, turned)
        first, second = (rotations[component.species] for component in space.components)
        self._left = self._right = _string_overlaps(product.first.fock, first, product.first.groups)
        if product.second is not product.first:
            self._right = _string_overlaps(product.second.fock, second, product.second.groups)

    def turned(self, label: int, vectors: np.ndarray, back: bool) -> np.ndarray:
        """Return rows over a sector's members in the new orbitals, or `back` in the old ones."""
        first = self.product.first
        widths = self.product.shapes(label)[first.labels, 1]
        starts, result = np.cumsum(widths) - widths, np.empty_like(vectors)
        for k, group in enumerate(first.groups):
            left, right = self._left[k], self._right[k ^ label]
            places = starts[group, None] + np.arange(len(right))
            block = vectors.take(places, axis=1)
            result[:, places] = left @ block @ right.T if back else left.T @ block @ right
        return result
