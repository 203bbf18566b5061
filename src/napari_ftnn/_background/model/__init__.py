"""Background subtraction: fit a scene to a sample, then score any frame against it.

docs/models.md states the model in full.
"""

import math

from napari_ftnn._background.model.options import BackgroundOptions
from napari_ftnn._engine.method import Cost, Method

METHOD = Method(
    "Background and mask",
    "Learns the scene from a sample of frames, and outlines what is not part of it.",
    BackgroundOptions,
    None,
    lambda shape, options: Cost(0, 2500 * math.prod(shape) / (options.reduction or 1) ** 2),
    reach=(1, 1, 1),
)
