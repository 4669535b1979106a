"""What can be measured. Every module here is loaded, and adds its observables to `OBSERVABLES`.

An observable names the `quantities` that it needs, such as the expectation values of some
operators, and says how to put their values together. It knows nothing of how they are computed.
"""

from importlib import import_module
from pkgutil import iter_modules

from hpcclust.observables.definition import OBSERVABLES

__all__ = ["OBSERVABLES"]

for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
