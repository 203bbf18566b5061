"""Lets results that were pickled by version 0.1.0 load, though their classes have moved."""

import sys

# A pickle names its class's module. The public classes now all give "napari_ftnn".
_FORMER_MODULES = ("tasks", "tasks.results", "engine", "engine.progress")


def register_former_modules() -> None:
    """Make each former module's name stand for the public package, which has its classes."""
    for name in _FORMER_MODULES:
        sys.modules.setdefault(f"napari_ftnn.{name}", sys.modules["napari_ftnn"])
