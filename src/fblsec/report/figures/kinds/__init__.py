"""The kinds of figure. Each module here is one value of `report.figure`.

To add a kind, add a module that defines one subclass of `FigureKind`. This file must not import
the modules: every run validates `report.figure`, and matplotlib is slow to import.
"""

import pkgutil

DEFAULT_KIND = "curves"


def kind_names() -> list[str]:
    """Return the allowed values of `report.figure`, without importing any kind."""
    return sorted(module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_")
