"""The stored form of a TrapMole, which goes into every chkfile.

It is PySCF's own JSON with one more key, `KEY`. PySCF reads it back as a plain `Mole`, whose
basis is right, as restarting from a chkfile needs, but whose Hamiltonian would be Coulomb's. That
object is therefore made to fail.
"""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple, NoReturn

from pyscf import gto
from pyscf_trap.basis.layout import Layout
from pyscf_trap.files import table_text
from pyscf_trap.model.serialization import decode, encode

KEY = "pyscf_trap"
# Version 2 adds `units`, free atoms, own terms, arrays, and a basis that is not laid out yet.
# Version 3 adds the orbitals of `compact()`.
VERSION = 3

MODEL = ("trap", "interaction", "particles")
#: The attributes from which a TrapMole is built.
INPUTS = (
    *(*MODEL, "atom", "basis", "cart", "units"),
    *("symmetry", "symmetry_subgroup", "verbose", "max_memory"),
)
#: The attributes that are made again when they are needed, and never stored.
CACHES = ("_system", "_system_for", "_laid_out_for", "_point_group_for")


class Contents(NamedTuple):
    """What a text holds. `compact` are the orbitals over the `layout`, if it was compacted."""

    inputs: dict[str, Any]
    layout: Layout | None
    compact: dict[str, Any] | None = None


class _Refusal(str):
    """Stands in for a method; being a string, it survives JSON."""

    def __call__(self, *arguments: Any, **options: Any) -> NoReturn:
        raise NotImplementedError(self)


_LOST = _Refusal(
    "This plain Mole has lost its trap and interaction - load it with "
    "pyscf_trap.TrapMole.from_chk or TrapMole.loads instead"
)
#: Entries for a TrapMole's `__dict__`. Its own properties hide them; in a plain Mole that gets
#: the dict, they hide the methods through which every integral is reached.
REFUSALS = {"_add_suffix": _LOST, "with_range_coulomb": _LOST}
# In JSON they become mere strings, whose error is that they are not callable. PySCF evaluates the
# entry `ecp`, and this one makes them raise their text. It needs no import, and we never run it.
_REVIVAL = (
    "[vars(plain).update({name: type('Refusal', (str,), {"
    "'__call__': lambda text, *a, **k: (_ for _ in ()).throw(TypeError(str(text))), "
    "'__reduce__': lambda text: (str, (str(text),))})(vars(plain)[name])})"
    f" for plain in [locals().get('mol')] if plain is not None for name in {[*REFUSALS]}] and {{}}"
)


def to_json(
    attributes: Mapping[str, Any],
    inputs: Mapping[str, Any],
    layout: Layout | None,
    compact: Mapping[str, Any] | None = None,
) -> str:
    """Return the stored form of a TrapMole, from its `__dict__`, inputs and any basis."""
    plain, ours = gto.Mole(), {*MODEL, *CACHES, "units", "_layout", "_reduction", "norb"}
    vars(plain).update(
        {k: v for k, v in attributes.items() if k not in ours} if layout else REFUSALS
    )
    # Solvers build a Mole that is not yet built, which then fails with the reason in its message.
    vars(plain).update(atom=plain._atom or "X", basis=str(_LOST), symmetry=False, _built=False)
    record = json.loads(plain.dumps())
    record |= REFUSALS | {"ecp": _REVIVAL}
    record[KEY] = {"version": VERSION, "inputs": {k: encode(v) for k, v in inputs.items()}}
    if compact is not None:
        record[KEY]["compact"] = compact
    if layout is not None:
        # What the inputs resolved to: a basis file may be gone, and "auto" may have improved.
        record[KEY].update(
            centers=layout.centers, shells=encode(layout.shells), orbital_count=layout.orbital_count
        )
    return json.dumps(record)


def from_json(text: str | bytes, with_own_terms: bool = True) -> Contents:
    """Return the inputs and the layout that `to_json` stored."""
    if not isinstance(text, str | bytes):
        raise TypeError(f"loads takes the text of TrapMole.dumps, not {type(text).__name__}.")
    try:
        whole = table_text.decode(text) if isinstance(text, bytes) else text
        return _contents(json.loads(whole.strip("\ufeff\x1a \r\n")).get(KEY), with_own_terms)
    except (json.JSONDecodeError, AttributeError, KeyError, TypeError) as error:
        raise ValueError(
            f"This is not the whole text of TrapMole.dumps, as that wrote it: {error}."
        ) from error


def _contents(record: Any, with_own_terms: bool) -> Contents:
    if record is None:
        raise ValueError(
            "This is an ordinary molecule, not a TrapMole. Load it with pyscf.gto.loads."
        )
    if record["version"] > VERSION:
        raise ValueError(
            f"This TrapMole is stored in format {record['version']}, but this pyscf-trap reads "
            f"formats up to {VERSION}. Upgrade pyscf-trap."
        )
    inputs = {name: decode(value, with_own_terms) for name, value in record["inputs"].items()}
    if "centers" not in record:
        return Contents(inputs, None)
    centers = [(label, center) for label, center in record["centers"]]
    layout = Layout(centers, decode(record["shells"]), record["orbital_count"])
    return Contents(inputs, layout, record.get("compact"))
