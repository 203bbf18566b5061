"""ImageJ's calibration of values, by which it also stores signed 16-bit pictures."""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_ftnn._utils.arrays import MappedArray
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.types import Array, Sliceable

_NO_FUNCTION = 20
# ImageJ's functions by their number `cf`, of a stored value x and the coefficients c0, c1, ...
_FUNCTIONS: dict[int, Callable[[Any, list[float]], Any]] = {
    **dict.fromkeys(range(4), np.polynomial.polynomial.polyval),
    4: lambda x, c: c[0] * np.exp(c[1] * x),
    5: lambda x, c: c[0] * x ** c[1],
    7: lambda x, c: c[3] + (c[0] - c[3]) / (1 + (x / c[2]) ** c[1]),  # Rodbard
}


def calibrated_values(data: Sliceable, info: dict[str, Any], name: str) -> Sliceable:
    """Return the values that ImageJ shows for `data`, given the metadata of the file `name`."""
    function = info.get("cf", _NO_FUNCTION)
    if function == _NO_FUNCTION or data.dtype.kind not in "ui" or data.dtype.itemsize > 2:
        return data
    coefficients = [float(info[f"c{n}"]) for n in range(5) if f"c{n}" in info]
    if function not in _FUNCTIONS or len(coefficients) < (4 if function == 7 else 2):
        warn(
            f"{name} has a calibration of its values (ImageJ's function {function}) that is not "
            "applied or saved. To keep it, convert the image to 32-bit in ImageJ."
        )
        return data
    with np.errstate(all="ignore"):
        stored = np.arange(256**data.dtype.itemsize, dtype=float)
        table = _FUNCTIONS[function](stored, coefficients)
        table = table.astype(np.int16 if (table.astype(np.int16) == table).all() else np.float32)
    # ImageJ makes signed pixels unsigned before it calibrates them.
    table = np.roll(table, np.iinfo(data.dtype).min)

    def look_up(values: Array) -> Array:
        return np.asarray(table[values])

    if isinstance(data, np.memmap):
        return MappedArray(look_up, table.dtype, data)
    return look_up(np.asarray(data))
