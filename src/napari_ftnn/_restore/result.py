"""The result of `restore`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from napari_ftnn._engine.result import Result
from napari_ftnn._io.volume import REMARK_KEY, Volume
from napari_ftnn._restore.damage.findings import Finding
from napari_ftnn._restore.summary import COLUMNS, NOTHING_FOUND, Row
from napari_ftnn._utils.types import Sliceable

if TYPE_CHECKING:
    import pandas

REMARK = "Restored by napari-ftnn: estimates, not for diagnosis"  # for a saved file's header


@dataclass(frozen=True, kw_only=True, eq=False)
class RestoreResult(Result):
    """The result of `restore`.

    Attributes
    ----------
    recovered : array
        The input without its noise, and with its damage filled in.
    removed : array
        The input minus `recovered`, and 0 where the input is NaN.
    damage : array of bool
        The voxels that were found bad, or were missing, and were filled.
    sigma : array
        The noise's standard deviation at each voxel, in the data's units; 0 where there is none.
    summary : str
        What was found and done, in plain words.
    {common attributes}

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> stack = np.indices((12, 32, 32)).sum(axis=0) + 50.0
    >>> stack[5] = 0
    >>> ft.restore(stack, noise="none").summary
    '1 slice was blank, and was filled.'
    """

    __module__ = "napari_ftnn"

    recovered: Sliceable = field(repr=False)
    removed: Sliceable = field(repr=False)
    damage: Sliceable = field(repr=False)
    sigma: Sliceable = field(repr=False)
    summary: str
    _rows: tuple[Row, ...] = field(repr=False)
    _findings: tuple[Finding, ...] = field(repr=False)  # the voxels of those rows, in their order
    _noise: tuple[str, float] = field(repr=False)  # its kind, and its level in percent

    def findings(self) -> "pandas.DataFrame":
        """Return a table of the damage that was found, with one row for each piece.

        Returns
        -------
        pandas.DataFrame
            `kind` is "absent slice", "lost slice", "dimmed slice", "stripes", "line", "block",
            "hot pixel", "dead pixel", "impulses" or "impulse noise". `channel`, `volume`, `slice`,
            `row` and `column` locate it, from 0; one is empty if the damage is in all of them, or
            the data has no such axis. `voxels` is its size.

        Examples
        --------
        >>> import numpy as np
        >>> import napari_ftnn as ft
        >>> stack = np.indices((12, 32, 32)).sum(axis=0) + 50.0
        >>> stack[5] = 0
        >>> ft.restore(stack, noise="none").findings()[["kind", "slice", "voxels"]]
                 kind  slice  voxels
        0  lost slice      5    1024
        """
        import pandas  # it is slow to import, and few calls need it

        table = pandas.DataFrame(list(self._rows), columns=list(COLUMNS))
        return table.astype(dict.fromkeys(COLUMNS[1:-1], "Int64") | {"kind": str, "voxels": int})

    def _success_message(self, description: str, iterations: str) -> str:
        return f"{self.summary} {description}".strip()

    def _annotate(self, volume: Volume) -> Volume:
        if self.summary.startswith(NOTHING_FOUND):
            return volume
        return volume.replace(metadata=volume.metadata | {REMARK_KEY: REMARK})
