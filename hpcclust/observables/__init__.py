"""What can be measured. Every module here is loaded, and adds its observables to `OBSERVABLES`.

An observable names the `quantities` that it needs, such as the expectation values of some
operators, and says how to put their values together. It knows nothing of how they are computed.
"""

from importlib import import_module
from pkgutil import iter_modules

from hpcclust.observables.definition import OBSERVABLES

__all__ = ["FIELDS", "OBSERVABLES", "SPECTRA"]

for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")

# The observables that are arrays, and those of them that depend on a frequency.
FIELDS = tuple(name for name, own in OBSERVABLES.items() if own.axes)
SPECTRA = tuple(name for name in FIELDS if "omega" in OBSERVABLES[name].axes)
