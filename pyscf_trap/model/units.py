"""Lab units: the factors that turn nanometres, kilohertz and microkelvin into ħ = m = 1."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import cache

import periodictable
from scipy import constants

from pyscf_trap.model.validation import check_fields, positive

UNITS_HINT = (
    "Are all parameters in one system of units, with ħ = 1? Multiply lab values by the factors "
    "of pt.Units, as in 52.26 * units.kHz and 1770 * units.a0."
)

_ISOTOPE = re.compile(r"(?P<before>\d*)[-_]?(?P<symbol>[A-Za-z]+)[-_]?(?P<after>\d*)")


@cache
def _elements() -> dict[str, periodictable.core.Element]:
    """Return the elements by their symbols and their names."""
    known = {
        key: element
        for element in periodictable.elements
        for key in (element.symbol.lower(), element.name)
    }
    return known | {"caesium": known["cs"], "aluminium": known["al"], "sulphur": known["s"]}


def isotope_mass(name: str) -> float:
    """Return the mass in u of an isotope written like "6Li", "Li6" or "Li-6"."""
    # Superscripts become digits, and any dash a hyphen; TeX's marks go.
    plain = re.sub(r"[‐-―−]", "-", unicodedata.normalize("NFKC", str(name)))
    match = _ISOTOPE.fullmatch(re.sub(r"[\s^${}]", "", plain))
    element = _elements().get(match["symbol"].lower()) if match else None
    if match is None or element is None or (match["before"] and match["after"]):
        raise ValueError(f"Unknown isotope {name!r}. Write it like '6Li', 'Li6' or 'Li-6'.")
    number = int(match["before"] or match["after"] or 0)
    if number not in element.isotopes:
        usual = [k for k in element.isotopes if element[k].abundance] or element.isotopes
        problem = "Unknown isotope" if number else "There is no mass number in the isotope"
        raise ValueError(
            f"{problem} {name!r}. Try {', '.join(f'{k}{element.symbol}' for k in usual)}."
        )
    return float(element[number].mass)


@dataclass(frozen=True)
class Units:
    """The units in which ħ and the isotope's mass are 1, and the length 1 is `length_nm`.

    Multiply a lab value by a factor to go in, and divide to come out: `52.26 * units.kHz`,
    `energy / units.kHz`. A frequency stands for the energy h f, so `omega = 20 * units.kHz` is a
    trap of 2π × 20 kHz.

    Args:
        isotope: The atom whose mass is 1, written like "6Li", "⁶Li", "Li-6" or "lithium-6".
        length_nm: The unit of length, in nanometres; default 1000.

    Examples:
        >>> u = pt.Units("87Rb")
        >>> mol = pt.M(pt.Harmonic(20 * u.kHz), None, pt.Bosons(1), units=u, verbose=0)
        >>> round(pt.FCI(mol).run().e_tot / u.kHz, 6)
        30.0
    """

    isotope: str
    length_nm: float = 1000.0

    def __post_init__(self) -> None:
        isotope_mass(self.isotope)
        check_fields(self, length_nm=positive)
        if not 1e-3 <= self.length_nm <= 1e7:
            raise ValueError(
                f"length_nm = {self.length_nm:g} looks like the wrong unit. It is in nanometres: "
                "1000 makes the unit of length one micrometre."
            )

    def mass(self, isotope: str) -> float:
        """Return another isotope's mass in these units: the `mass` of a second species."""
        return isotope_mass(isotope) / isotope_mass(self.isotope)

    @property
    def nm(self) -> float:
        """A nanometre."""
        return 1 / self.length_nm

    @property
    def um(self) -> float:
        """A micrometre."""
        return 1e3 * self.nm

    @property
    def a0(self) -> float:
        """The Bohr radius."""
        return constants.value("Bohr radius") / constants.nano * self.nm

    @property
    def Hz(self) -> float:
        """The energy h × 1 Hz."""
        mass = isotope_mass(self.isotope) * constants.atomic_mass
        return constants.h * mass * (self.length_nm * constants.nano / constants.hbar) ** 2

    @property
    def kHz(self) -> float:
        """The energy h × 1 kHz."""
        return 1e3 * self.Hz

    @property
    def MHz(self) -> float:
        """The energy h × 1 MHz."""
        return 1e6 * self.Hz

    @property
    def mK(self) -> float:
        """The energy k_B × 1 mK."""
        return 1e3 * self.uK

    @property
    def uK(self) -> float:
        """The energy k_B × 1 µK."""
        return constants.micro * constants.k / constants.h * self.Hz

    @property
    def ms(self) -> float:
        """A millisecond: a level of `1 * kHz` turns once in `1 * ms`."""
        return 2 * math.pi / self.kHz

    @property
    def us(self) -> float:
        """A microsecond."""
        return 1e-3 * self.ms


@dataclass(frozen=True)
class Scale:
    """The unit in which one kind of quantity is shown to people."""

    factor: float = 1.0
    symbol: str = ""

    def __call__(self, value: float, form: str = ".4g") -> str:
        """Return the value with its unit, for a message."""
        return f"{value / self.factor:{form}} {self.symbol}".rstrip()

    def label(self, quantity: str) -> str:
        """Return the heading of an axis or a column."""
        return f"{quantity} / {self.symbol}" if self.symbol else quantity


@dataclass(frozen=True)
class Display:
    """How messages, tables and plots show numbers: as they are, or in the lab's units."""

    energy: Scale = Scale()
    length: Scale = Scale()
    scattering_length: Scale = Scale()
    time: Scale = Scale()

    @classmethod
    def of(cls, units: Units | None) -> "Display":
        if units is None:
            return cls()
        if not isinstance(units, Units):
            raise TypeError(f"units must be a pt.Units, such as pt.Units('6Li'), not {units!r}.")
        return cls(
            Scale(units.kHz, "kHz"),
            Scale(units.nm, "nm"),
            Scale(units.a0, "a₀"),
            Scale(units.ms, "ms"),
        )
