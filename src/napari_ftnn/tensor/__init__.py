"""Third-order tensor algebra under the Fourier, cosine and framelet transforms.

Tensors are 3D arrays. `axis` is the paper's third mode, along which the tubes run; the
other two axes are the rows and columns of each frontal slice.
"""

from napari_ftnn.tensor._algebra import (
    conjugate_transpose,
    framelet_matrix,
    ftnn,
    identity,
    multi_rank,
    singular_values,
    t_product,
    t_svd,
    tnn,
    tubal_rank,
)

__all__ = [
    "conjugate_transpose",
    "framelet_matrix",
    "ftnn",
    "identity",
    "multi_rank",
    "singular_values",
    "t_product",
    "t_svd",
    "tnn",
    "tubal_rank",
]
