"""Condensates on a plane-wave grid. It shares nothing with the package but the traps' values."""

import numpy as np
from scipy.fft import irfftn, rfftn
from scipy.optimize import minimize


def grid_energy(traps, couplings, atoms, half_widths, counts, masses=(1.0,)):
    """Return the lowest Gross–Pitaevskii energy, and that of all atoms at the traps' bottoms.

    Each species has a list of terms, a number of atoms, a mass and a row of `couplings`.
    """
    axes = [np.linspace(-h, h, n, endpoint=False) for h, n in zip(half_widths, counts, strict=True)]
    points, steps = np.stack(np.meshgrid(*axes, indexing="ij"), -1), [x[1] - x[0] for x in axes]
    heights = np.array(
        [sum(term(points, mass) for term in own) for own, mass in zip(traps, masses, strict=True)]
    )
    atoms, space = np.array(atoms, dtype=float), (1, 2, 3)
    floor = atoms @ heights.min(axis=space)
    heights -= heights.min(axis=space, keepdims=True)
    kx, ky, kz = (2 * np.pi * np.fft.fftfreq(*each) for each in zip(counts, steps, strict=True))
    squares = kx[:, None, None] ** 2 + ky[:, None] ** 2 + kz[: counts[2] // 2 + 1] ** 2
    kinetic = np.multiply.outer(0.5 / np.array(masses), squares)
    felt = np.array(couplings) * (atoms - np.eye(len(atoms))) / np.prod(steps)
    shares, scale = (atoms / atoms.sum())[:, None, None, None], np.quantile(heights, 0.03)

    def objective(variables):
        norms = np.sqrt(np.sum(variables.reshape(heights.shape) ** 2, axis=space, keepdims=True))
        waves = variables.reshape(heights.shape) / norms
        fields = np.tensordot(felt, waves**2, 1)
        images = irfftn(kinetic * rfftn(waves, axes=space), counts, axes=space)
        images += (heights + fields) * waves
        energy = np.vdot(shares * waves, images - fields * waves / 2)
        images -= np.sum(waves * images, axis=space, keepdims=True) * waves
        return energy / scale, (2 * shares * images / norms).ravel() / scale

    start = np.exp(-heights / scale)
    options = {"maxiter": 1000, "ftol": 1e-9, "gtol": 0, "maxcor": 5}
    best = minimize(objective, start.ravel(), jac=True, method="L-BFGS-B", options=options)
    return floor + best.fun * scale * atoms.sum(), floor
