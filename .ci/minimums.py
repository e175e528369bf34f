"""Print each of the installed package's dependencies, pinned to its declared minimum."""

from importlib.metadata import requires

from packaging.requirements import Requirement

for requirement in map(Requirement, requires("pyscf-trap")):
    marker = requirement.marker
    if marker is None or any(marker.evaluate({"extra": extra}) for extra in ("plot", "dask")):
        (minimum,) = (each.version for each in requirement.specifier if each.operator == ">=")
        print(f"{requirement.name}=={minimum}")
