"""How close a result is to a reference."""

from napari_ftnn.metrics._masks import f_measure, precision, recall
from napari_ftnn.metrics._quality import fsim, per_slice, psnr, ssim

__all__ = ["f_measure", "fsim", "per_slice", "precision", "psnr", "recall", "ssim"]
