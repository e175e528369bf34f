"""Atoms with coupled internal states, in three ways that share nothing with the package.

The trap is round, with ω = m = 1. A channel is a pair's internal state [s, t], its scattering
length, and the sign of its spatial function when the atoms change places, or 0 for either.
"""

from itertools import pairwise, permutations

import numpy as np
from numpy.polynomial import hermite, legendre
from scipy.linalg import eigh
from scipy.optimize import brentq
from scipy.special import factorial, gamma, rgamma


def two_state_channels(a00, a01, a11, statistics=1):
    """Return the channels of identical atoms with two internal states."""
    even, odd = (np.array([[0, 1], [sign, 0]]) / np.sqrt(2) for sign in (1, -1))
    if statistics > 0:
        return [(np.diag([1, 0]), a00, 1), (even, a01, 1), (np.diag([0, 1]), a11, 1), (odd, 0, -1)]
    return [(np.diag([1, 0]), 0, -1), (even, 0, -1), (np.diag([0, 1]), 0, -1), (odd, a01, 1)]


def spin_one_channels(a0, a2):
    """Return the channels of two spin-1 bosons that meet, and have no magnetisation."""
    flipped, zero = np.diag([1, 0, 1])[::-1], np.diag([0, 1, 0])
    return [((flipped - zero) / np.sqrt(3), a0, 1), ((flipped + 2 * zero) / np.sqrt(6), a2, 1)]


def busch_levels(channels, internal, low, high):
    """Return the levels between two energies that feel the force, with the centre of mass at rest.

    `internal` is one atom's matrix [s, t]. Each of its eigenstates brings Busch's function at its
    own energy, and the levels are where their sum has the channels' 1/a.
    """
    states, lengths = (
        np.array(each) for each in zip(*(c[:2] for c in channels if c[2] >= 0), strict=True)
    )
    matrix = np.tensordot(states, internal @ states + states @ internal.T, ((1, 2), (1, 2)))
    offsets, vectors = np.linalg.eigh(matrix)
    vectors, lengths = vectors[lengths != 0], lengths[lengths != 0]

    def value(energy, index):
        relative = energy - 1.5 - offsets
        busch = np.sqrt(2) * gamma(0.75 - relative / 2) * rgamma(0.25 - relative / 2)
        return np.linalg.eigvalsh(vectors * busch @ vectors.conj().T - np.diag(1 / lengths))[index]

    poles = np.add.outer(offsets, 3 + 2 * np.arange(int(high - offsets.min()))).ravel()
    edges = np.unique(np.clip([low, high, *poles], low, high))
    return np.sort(
        [
            brentq(value, left + 1e-9, right - 1e-9, (index,), 1e-13)
            for left, right in pairwise(edges)
            for index in range(len(lengths) if right - left > 1e-8 else 0)
            if value(left + 1e-9, index) > 0 > value(right - 1e-9, index)
        ]
    )


def _radial_states(length, wave, count, r, weights, end):
    """Return energies, and u(r) √weights, from Legendre polynomials with u′(0) = −u(0)/a."""
    size = 70
    values = legendre.legvander(2 * np.append(r, 0) / end - 1, size - 1)
    slopes = legendre.legval(2 * r / end - 1, legendre.legder(np.eye(size))).T * 2 / end
    values, at_zero, contact = values[:-1], values[-1], 0
    if wave or not length:
        values = values - at_zero
        values, slopes = values[:, 1:], slopes[:, 1:]
    else:
        contact = np.outer(at_zero, at_zero) / length
    potential = r**2 / 4 + wave * (wave + 1) / r**2
    matrix = slopes.T * weights @ slopes + values.T * (weights * potential) @ values - contact
    energies, vectors = eigh(matrix, values.T * weights @ values, subset_by_index=(0, count - 1))
    return energies, np.sqrt(weights)[:, None] * values @ vectors


def pair_levels(channels, internal, count, quanta=(7, 5, 14)):
    """Return the lowest levels that are no dimers, and their weights [level, channel].

    `internal(x)` gives one atom's matrices [point, s, t], which may depend on x, as a recoil does.
    The pair is expanded in so many `quanta` of its centre of mass along x, partial waves about x,
    and true radial states of each channel. Nothing moves along y or z.
    """
    centre, waves, radial = quanta
    end, (t, t_weights) = 14.0, legendre.leggauss(110)
    r, r_weights = (t + 1) * end / 2, t_weights * end / 2
    cosines, c_weights = legendre.leggauss(waves + 8)
    angular = legendre.legvander(cosines, waves - 1) * np.sqrt(np.arange(waves) + 0.5)
    angular *= np.sqrt(c_weights)[:, None]
    y, y_weights = hermite.hermgauss(centre + 10)
    norms = np.sqrt(2.0 ** np.arange(centre) * factorial(np.arange(centre)) * np.sqrt(np.pi))
    oscillator = hermite.hermvander(y, centre - 1) / norms * np.sqrt(y_weights)[:, None]
    first, second = (
        internal(x.ravel()).reshape(*x.shape, *np.shape(channels[0][0]))
        for sign in (1, -1)
        for x in [np.add.outer(y / np.sqrt(2), sign * np.outer(cosines, r) / 2)]
    )

    blocks = [
        (k, wave, *_radial_states(length, wave, radial, r, r_weights, end))
        for k, (_, length, sign) in enumerate(channels)
        for wave in range(waves)
        if sign * (-1) ** wave >= 0
    ]

    def between(left, right):
        bra, ket = channels[left[0]][0], channels[right[0]][0]
        field = np.tensordot(first, bra @ ket.T, 2) + np.tensordot(second, bra.T @ ket, 2)
        field = (angular[:, left[1]] * angular[:, right[1]]) @ field
        inner = left[3].T @ (field[:, :, None] * right[3])
        whole = np.einsum("yn,ym,yij->nimj", oscillator, oscillator, inner, optimize=True)
        return whole.reshape(centre * radial, -1)

    matrix = np.block([[between(left, right) for right in blocks] for left in blocks])
    free = np.concatenate([np.add.outer(np.arange(centre) + 1.5, b[2]).ravel() for b in blocks])
    owners = np.repeat([b[0] for b in blocks], centre * radial)
    is_dimer = np.concatenate(
        [
            np.tile(np.arange(radial) < (channels[k][1] > 0 and not wave), centre)
            for k, wave, *_ in blocks
        ]
    )
    energies, vectors = eigh(matrix + np.diag(free), subset_by_index=(0, count + is_dimer.sum()))
    weights = np.abs(vectors.T) ** 2
    kept = np.flatnonzero(weights @ is_dimer < 0.5)[:count]
    return energies[kept], weights[kept] @ (owners[:, None] == np.arange(len(channels)))


def first_quantised(one_atom, two_atoms, count, sign):
    """Return the levels and wave functions [level, a, b, …] of `count` identical atoms.

    `one_atom` is a matrix [a, a′], and `two_atoms` is ⟨a b|V|a′ b′⟩, over orthonormal states.
    """
    size = len(one_atom)
    identity = np.eye(size**count).reshape(*[size] * count, -1)
    orders = list(permutations(range(count)))
    signs = [
        round(np.linalg.det(np.eye(count)[list(order)])) if sign < 0 else 1 for order in orders
    ]
    projector = sum(
        s * identity.transpose(*order, count) for s, order in zip(signs, orders, strict=True)
    )
    projector = projector.reshape(size**count, -1)
    ordered = np.all(
        np.diff(np.indices([size] * count).reshape(count, -1), axis=0) >= (sign < 0), 0
    )
    basis = projector[:, ordered] / np.linalg.norm(projector[:, ordered], axis=0)
    terms = (one_atom, count), (two_atoms.reshape(size**2, -1), count * (count - 1) / 2)
    images = [
        factor * (term @ basis.reshape(len(term), -1)).reshape(basis.shape)
        for term, factor in terms
    ]
    energies, vectors = np.linalg.eigh(basis.T @ sum(images))
    return energies, (basis @ vectors).T.reshape(-1, *[size] * count)
