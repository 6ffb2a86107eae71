"""Every kernel of the package."""

from importlib import import_module
from pkgutil import walk_packages

import dsync
from dsync.kernels.jit import Kernel


def kernels() -> list[Kernel]:
    found = {
        value.name: value
        for module in walk_packages(dsync.__path__, "dsync.")
        for value in vars(import_module(module.name)).values()
        if isinstance(value, Kernel)
    }
    return [found[name] for name in sorted(found)]
