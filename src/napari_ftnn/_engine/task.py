"""What the engine needs to know of a task. `tasks/catalogue.py` declares each."""

from dataclasses import dataclass
from typing import Literal

from napari_ftnn._engine.method import Method
from napari_ftnn._methods import METHODS
from napari_ftnn._utils.options import Option, Options


@dataclass(frozen=True)
class Task:
    """A job's results and rules. Nothing else asks which job it is."""

    name: str  # of its public function
    command: str
    summary: str
    estimate: str  # the result that the solver estimates
    remainder: str | None = None  # the result that is the data less the estimate
    has_mask: bool = False  # it also gives a `score`, and a `mask` that thresholds it
    written: tuple[str, ...] = ()  # the results that the command writes beside the estimate
    takes_mask: bool = False
    arrays: tuple[str, ...] = ()  # further arguments that are pictures, not settings
    # The values that come back exactly: those that were observed, or that the solver left alone.
    exact: Literal["observed", "untouched"] | None = None
    in_time: bool = False  # its stack runs through time, not through slices
    # Options of the default method that its function always passes, and others may ignore.
    common: tuple[str, ...] = ()
    shared: type[Options] = Options  # its own settings, which hold whichever the method

    @property
    def methods(self) -> dict[str, Method]:
        return METHODS[self.name]

    @property
    def default_method(self) -> str:
        return next(iter(self.methods))

    @property
    def declared_options(self) -> dict[str, Option]:
        """Its own options and those of all its methods, by name."""
        kinds = [self.shared, *(method.options for method in self.methods.values())]
        return {name: option for kind in kinds for name, option in kind.declared().items()}

    @property
    def result_names(self) -> list[str]:
        names = [self.estimate, *filter(None, [self.remainder])]
        return names + ["mask", "score"] * self.has_mask + ["uncertainty"] * self.only_fills

    @property
    def only_fills(self) -> bool:
        """Whether there is nothing to do where nothing is missing."""
        return self.exact == "observed"
