"""Random traps whose one-atom levels a grid in one or two dimensions gives, and how we fare."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.spatial.transform import Rotation
from scipy.special import jn_zeros

import pyscf_trap as pt
from pyscf_trap.model.messages import muted

ROOTS = 4
#: A Gaussian this wide is flat.
FLAT = 1e5


@dataclass(frozen=True)
class Hidden(pt.Trap):
    """Built-in terms, turned about the origin. The package sees only their values."""

    terms: tuple
    turn: tuple = (0.0, 0.0, 0.0)

    def __call__(self, points, mass):
        turned = points @ Rotation.from_rotvec(self.turn).as_matrix()
        return sum(term(turned, mass) for term in self.terms)


@dataclass(frozen=True)
class Draw:
    """A trap, its lowest bound levels, and the lowest value of V."""

    family: str
    terms: list
    mass: float
    levels: np.ndarray
    bottom: float


def _sinc(count, step):
    """Colbert and Miller's −d²/dx² on an even grid."""
    gaps = np.subtract.outer(range(count), range(count))
    return np.where(gaps, 2 * (-1.0) ** gaps / np.maximum(gaps**2, 1), np.pi**2 / 3) / step**2


def _bessel(order, count, radius):
    """The points and the radial −∇² of Littlejohn and Cargo's grid, for a whole `order`."""
    zeros = jn_zeros(order, count)
    signs, gaps = (
        (-1.0) ** np.add.outer(range(count), range(count)),
        np.subtract.outer(*[zeros**2] * 2),
    )
    matrix = 8 * signs * np.outer(zeros, zeros) / (gaps + np.eye(count)) ** 2
    np.fill_diagonal(matrix, (1 + 2 * (order**2 - 1) / zeros**2) / 3)
    return radius * zeros / zeros[-1], (zeros[-1] / radius) ** 2 * matrix


def _values(terms, mass, center, offsets):
    return sum(term(center + offsets, mass) for term in terms)


def separable_levels(terms, mass, center, spans):
    """Levels and bottom of V = f(x) + g(y) + h(z), on the given interval of each axis."""
    middle = _values(terms, mass, center, np.zeros(3))
    levels, bottom = np.array([middle]), middle
    for direction, span in zip(np.eye(3), spans, strict=True):
        x = np.linspace(*span, 280)
        along = np.minimum(_values(terms, mass, center, x[:, None] * direction) - middle, 1e4)
        matrix = _sinc(len(x), x[1] - x[0]) / (2 * mass) + np.diag(along)
        own = eigh(matrix, eigvals_only=True, subset_by_index=(0, ROOTS))
        levels, bottom = np.add.outer(levels, own).ravel(), bottom + along.min()
    return np.sort(levels)[:ROOTS], bottom


def _axial(terms, mass, center, axis, radius, length):
    """Levels and bottom of a trap with an axis of symmetry, from each slice's lowest states."""
    z, across, along = np.linspace(-length, length, 91), np.eye(3)[axis - 1], np.eye(3)[axis]
    levels, bottom, kept = [], np.inf, 8
    for order in range(3):
        rho, radial = _bessel(order, 56, radius)
        values = _values(terms, mass, center, z[:, None, None] * along + rho[:, None] * across)
        slices, states = np.linalg.eigh(radial / (2 * mass) + values[:, None] * np.eye(len(rho)))
        states = np.hstack(states[..., :kept])
        matrix = np.kron(_sinc(len(z), z[1] - z[0]), np.ones((kept, kept))) * (states.T @ states)
        matrix = matrix / (2 * mass) + np.diag(slices[:, :kept].ravel())
        levels += [*eigh(matrix, eigvals_only=True, subset_by_index=(0, ROOTS))] * (1 + (order > 0))
        bottom = min(bottom, values.min())
    return np.sort(levels)[:ROOTS], bottom


def _on_axis(axis, along, across):
    return tuple(along if k == axis else across for k in range(3))


def _between(generator, low, high, size=None):
    return np.exp(generator.uniform(np.log(low), np.log(high), size))


def _polynomial(generator, mass, center, axis):
    """Two or three wells along one axis, with a tilt; harmonic or quartic across."""
    wells = np.sort(generator.uniform(-4, 4, generator.choice([3, 5])))
    if generator.random() < 0.4:
        wells = (wells - wells[::-1]) / 2
    shape = np.polynomial.Polynomial.fromroots(wells)
    stiffness = _between(generator, 2, 30) / max(np.abs(shape.deriv()(wells)).max(), 2)
    series = (stiffness * shape).integ() + np.polynomial.Polynomial([0, generator.choice([0, 0.1])])
    terms = {_on_axis(axis, n, 0): c for n, c in enumerate(series.coef.tolist()) if abs(c) > 1e-12}
    power, strength = int(generator.choice([2, 2, 4])), _between(generator, 2, 12)
    terms |= {_on_axis(other, power, 0): strength for other in {0, 1, 2} - {axis}}
    terms = [pt.Polynomial(terms, center)]
    return terms, *separable_levels(terms, mass, center, _on_axis(axis, (-9, 9), (-5, 5)))


def _planes(generator, mass, center, axis):
    """A harmonic trap with flat barriers and troughs across one axis, and a tilt."""
    terms = [
        pt.Harmonic(_on_axis(axis, _between(generator, 0.7, 2), _between(generator, 2, 5)), center)
    ]
    for _ in range(generator.integers(1, 3)):
        depth, waist = (
            generator.choice([-1, -1, 1]) * _between(generator, 2, 30),
            _between(generator, 0.4, 2.5),
        )
        place = center + generator.choice([0, generator.uniform(-3, 3)]) * np.eye(3)[axis]
        terms.append(pt.GaussianWell(depth, _on_axis(axis, waist, FLAT), place))
    if generator.random() < 0.5:
        terms.append(pt.Polynomial({_on_axis(axis, 1, 0): generator.uniform(-0.5, 0.5)}, center))
    return terms, *separable_levels(terms, mass, center, _on_axis(axis, (-13, 13), (-6, 6)))


def _leaking(generator, mass, center, axis):
    """A cubic well, five to ten quanta deep. The grid ends at the top of its barrier."""
    omega, quanta = _between(generator, 1, 3), generator.uniform(5, 10)
    top = np.sqrt(6 * quanta / (mass * omega))
    cubic = pt.Polynomial({_on_axis(axis, 3, 0): -mass * omega**2 / (3 * top)}, center)
    terms = [pt.Harmonic(_on_axis(axis, omega, omega * _between(generator, 0.7, 4)), center), cubic]
    return terms, *separable_levels(terms, mass, center, _on_axis(axis, (-9, top), (-9, 9)))


def _ring(generator, mass, center, axis):
    """A harmonic trap with a round plug or dimple: a ring, a shell, or a narrow core."""
    omega = _on_axis(axis, generator.choice([1, _between(generator, 1, 3)]), 1.0)
    depth, waist = (
        generator.choice([-1, -1, 1]) * _between(generator, 3, 25),
        _between(generator, 0.8, 2.5),
    )
    waists = _on_axis(axis, generator.choice([waist, FLAT, FLAT]), waist)
    terms = [pt.Harmonic(omega, center), pt.GaussianWell(depth, waists, center)]
    return terms, *_axial(terms, mass, center, axis, 9, 7)


def _unlike(generator, mass, center, axis):
    """Up to three Gaussian wells or tweezers of unlike depth and size, in a row."""
    terms = []
    for _ in range(generator.integers(1, 4)):
        waist, place = (
            _between(generator, 1, 2.5),
            center + generator.uniform(-4, 4) * np.eye(3)[axis],
        )
        depth = _between(generator, 15, 50) / waist / mass
        if generator.random() < 0.25:
            terms.append(pt.Tweezer(depth, waist, 1.3 * waist**2, place, axis="xyz"[axis]))
        else:
            waists = _on_axis(
                axis, waist * generator.choice([1, _between(generator, 0.8, 2)]), waist
            )
            terms.append(pt.GaussianWell(depth, waists, place))
    levels, bottom = _axial(terms, mass, center, axis, 7, 9)
    # Fainter levels would feel the end of the grid.
    return terms, levels[levels < -0.7 / mass], bottom


FAMILIES = (_polynomial, _polynomial, _planes, _planes, _leaking, _ring, _unlike, _unlike)


def draw(seed):
    generator = np.random.default_rng(seed)
    family, mass = FAMILIES[seed % len(FAMILIES)], float(_between(generator, 0.7, 2))
    hidden = generator.random() < 0.04
    center = generator.choice([0, 3 if hidden else 100]) * generator.uniform(-1, 1, 3)
    terms, levels, bottom = family(generator, mass, center, int(generator.integers(3)))
    if hidden:
        terms = [Hidden(tuple(terms), tuple(generator.choice([0, 1]) * generator.normal(size=3)))]
    return Draw(family.__name__.strip("_"), terms, mass, levels, bottom)


def outcome(case):
    """Return how FCI fares, its largest error as a share of what counts as right, and its words.

    Right is to 0.2% of a quantum, taken as 2/3 of the zero-point energy, plus 1% of the excitation.
    """
    with muted() as said:
        try:
            mol = pt.M(case.terms, None, pt.Bosons(1, mass=case.mass), verbose=0)
            found = pt.FCI(mol).run(nroots=len(case.levels)).e_tot
        except (ValueError, MemoryError) as error:
            return "refused", np.nan, str(error)
    allowed = 0.002 * (case.levels[0] - case.bottom) / 1.5 + 0.01 * (case.levels - case.levels[0])
    error, words = np.max(np.abs(found - case.levels) / allowed), " ".join(map(str, said))
    if error <= 1:
        return "needless warning" if said else "right", error, words
    return "warned" if said else "silently wrong", error, words
