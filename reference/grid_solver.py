"""One atom on a plane-wave grid. It shares nothing with the package but the trap's values."""

import numpy as np
from scipy.fft import irfftn, rfftn
from scipy.sparse.linalg import lobpcg


def grid_states(traps, half_widths, steps, count, mass=1.0):
    """Return the lowest energies, the states [state, x, y, z] normalised on the grid, and r."""
    axes = [
        step * np.arange(-round(half / step), round(half / step) + 1)
        for half, step in zip(half_widths, steps, strict=True)
    ]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    potential = sum(trap(points, mass) for trap in traps)
    floor, shape = potential.min(), potential.shape
    kx, ky, kz = (2 * np.pi * np.fft.fftfreq(len(x), x[1] - x[0]) for x in axes)
    kinetic = (kx[:, None, None] ** 2 + ky[:, None] ** 2 + kz[: shape[2] // 2 + 1] ** 2) / (
        2 * mass
    )
    scale = 0.03 * kinetic.max()

    def in_momentum(factor, columns):
        waves = rfftn(columns.T.reshape(-1, *shape), axes=(1, 2, 3))
        return irfftn(factor * waves, shape, axes=(1, 2, 3)).reshape(len(waves), -1).T

    height = (potential - floor).reshape(-1, 1)
    damping = (1 + height / scale) ** -0.5
    noise = np.random.default_rng(0).normal(size=(len(height), count + 2))
    energies, vectors = lobpcg(
        lambda columns: in_momentum(kinetic, columns) + height * columns,
        in_momentum(np.exp(-kinetic / scale), noise) * np.exp(-height / scale),
        M=lambda columns: damping * in_momentum(1 / (kinetic + scale), damping * columns),
        largest=False,
        tol=2e-5 * scale,
        maxiter=500,
    )
    return energies[:count] + floor, vectors.T[:count].reshape(-1, *shape), points


def grid_hubbard(traps, half_widths, steps, sites):
    """Return the on-site energies, t, ∫w⁴ and centres of orbitals localised near `sites`."""
    energies, states, points = grid_states(traps, half_widths, steps, len(sites))
    flat, r = states.reshape(len(sites), -1), points.reshape(-1, 3)
    # The states that diagonalise "which site is nearest" are localised.
    nearest = np.linalg.norm(r[:, None] - sites, axis=-1).argmin(axis=1)
    rotation = np.linalg.eigh((flat * nearest) @ flat.T)[1]
    positions = np.array([(flat * x) @ flat.T for x in r.T])
    for _ in range(2000):  # Steepest descent on the spread.
        local = rotation.T @ positions @ rotation
        centers = np.einsum("kii->ki", local)
        apart = centers[:, None, :] - centers[:, :, None]
        generator = np.sum(local * apart, axis=0) / (np.sum(apart**2, axis=0) + np.eye(len(sites)))
        left, _, right = np.linalg.svd(np.eye(len(sites)) + 0.3 * generator)
        rotation = rotation @ left @ right
    rotation *= np.sign(rotation.T @ flat.sum(axis=1))
    hamiltonian = (rotation.T * energies) @ rotation
    onsite = hamiltonian.diagonal()
    quartic = np.sum((rotation.T @ flat) ** 4, axis=1) / np.prod(steps)
    return onsite, np.diag(onsite) - hamiltonian, quartic, centers.T
