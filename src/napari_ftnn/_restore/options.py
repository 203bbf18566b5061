"""The options of `restore`."""

import dataclasses

from napari_ftnn._restore.noise.level import GAUSSIAN, POISSON, RICIAN
from napari_ftnn._utils.options import Options, option


@dataclasses.dataclass(frozen=True, kw_only=True)
class RestoreOptions(Options):
    """Which noise to remove and how strongly, and whether to look for damage."""

    noise: str = option(
        str,
        "auto",
        "Noise",
        "The kind of noise: Gaussian, Rician (magnitude MRI) or Poisson (it grows with the "
        "light). Auto measures it. None leaves the noise, and repairs only damage.",
        choices=("auto", GAUSSIAN, RICIAN, POISSON, "none"),
    )
    sigma: float | None = option(
        float,
        None,
        "Noise level",
        "The noise's standard deviation in the data's units, if you know it. Else it is measured.",
        low=0.0,
        in_data_units=True,
    )
    strength: float = option(
        float,
        1.0,
        "Strength",
        "A multiplier of the noise level. Below 1 keeps more grain, and above 1 smooths more.",
        low=0.0,
        high=3.0,
    )
    find_damage: bool = option(
        bool,
        True,
        "Find damage",
        "Look for lost and dimmed slices, stripes, lines, blocks and bad pixels, and fill them.",
    )
