"""Describe the public interface as plain data, so that two versions can be compared.

At a release, `python -m tests.interface > tests/data/interface-<version>.json` records it.
"""

import contextlib
import dataclasses
import inspect
import json
import re

import pyscf_trap as pt

EXPORTS = {name: getattr(pt, name) for name in pt.__all__}
EXPORTS |= {f"plot.{name}": getattr(pt.plot, name) for name in pt.plot.__all__}
SOLVERS = ("FCI", "MeanField", "CorrelatedGaussians")


def parameters(function):
    """Return the parameters as in a signature, with "=" after those that have a default."""
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        words.append(stars + each.name + ("" if each.default is each.empty else "="))
    return words


def specimens():
    """Return an object of each public class and each kind of result, by the call that makes it."""
    morse, basis = pt.Morse(3, 0.3, 10**0.5), pt.oscillator_basis(1, 0.8)
    mol = pt.M(pt.Harmonic(), morse, pt.Bosons(2), basis, verbose=0)
    convergence = pt.converge(mol, 0.01)
    models = [
        *(pt.Bosons(2), pt.Fermions(1, 1), pt.Units("6Li")),
        *(pt.Harmonic(), pt.GaussianWell(6, 1), pt.Tweezer(30, 1, 0.8)),
        *(pt.Polynomial({(2, 0, 0): 1}), morse, pt.Gaussian(1, 1), pt.LennardJones(1, 1, 0.8)),
        *(pt.Coulomb(), pt.Contact(0.1), pt.Tabulated(range(6), [-5, -4, -2, -1, 0, 0])),
    ]
    models += [pt.Lattice(30, 1, 2)]
    free = pt.M(pt.Harmonic(), None, pt.Bosons(1), pt.oscillator_basis(1, 0.5), verbose=0)
    contact = pt.M(pt.Harmonic((1, 1, 2)), pt.Contact(0.1), pt.Bosons(2), basis, verbose=0)
    return {type(model).__name__: model for model in models} | {
        "State": pt.FCI(mol).run().states[0],
        "CorrelatedGaussians": pt.CorrelatedGaussians(mol).run(conv_tol=0.01),
        "exact_levels with a Contact": pt.exact_levels(contact),
        "evolve": pt.evolve(free, [0, 1]),
        "M": mol,
        "FCI": pt.FCI(mol).run(),
        "MeanField": pt.MeanField(mol).run(),
        "exact_levels": pt.exact_levels(mol),
        "hubbard": pt.hubbard(mol),
        "scan": pt.scan(lambda _: mol, [0], progress=False),
        "converge": convergence,
        "converge.steps": convergence.steps[0],
    }


def member(specimen, name):
    """Return an attribute; for a property that this specimen refuses to compute, None."""
    with contextlib.suppress(ValueError):
        return getattr(specimen, name)


def _members(specimen):
    """Return what the package gives an object: parameters for a method, and None for the rest."""
    ours = [cls for cls in type(specimen).__mro__ if cls.__module__.startswith("pyscf_trap")]
    names = {name for cls in ours for name in vars(cls)}
    if dataclasses.is_dataclass(specimen):
        names |= {field.name for field in dataclasses.fields(specimen)}
    elif isinstance(specimen, pt.TrapMole):
        names |= {"trap", "interaction", "particles", "basis", "atom"}
    else:
        names |= set(vars(specimen))
    public = sorted(name for name in names if name[0] != "_")
    members = {name: member(specimen, name) for name in public}
    return {
        name: parameters(found) if inspect.ismethod(found) else None
        for name, found in members.items()
    }


def _options(solver):
    """Return the attributes that `set` accepts."""
    accepted = []
    for name in sorted(vars(solver)):
        with contextlib.suppress(TypeError):
            solver.set(**{name: getattr(solver, name)})
            accepted.append(name)
    return accepted


def describe():
    objects = specimens()
    return {
        "exports": {
            name: None if name.endswith("Warning") else parameters(export)
            for name, export in EXPORTS.items()
        },
        "members": {name: _members(specimen) for name, specimen in objects.items()},
        "options": {name: _options(objects[name]) for name in SOLVERS},
    }


def _joined(match):
    return f"[{' '.join(match[1].split())}]"


if __name__ == "__main__":
    # One line for each name.
    print(re.sub(r"\[\s+([^]]*?)\s+]", _joined, json.dumps(describe(), indent=1)))
