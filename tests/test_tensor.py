import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import plain
from napari_ftnn import tensor

sizes, seeds = st.integers(1, 6), st.integers(0, 99)
transforms, axes = st.sampled_from(["fourier", "dct"]), st.integers(0, 2)


@pytest.mark.parametrize("framelet", ["haar", "linear", "cubic"])
@pytest.mark.parametrize("levels", range(1, 6))
def test_every_framelet_is_a_tight_frame_at_every_length(framelet, levels):
    for length in [*range(1, 42), 64, 121]:
        w = tensor.framelet_matrix(length, framelet, levels)
        np.testing.assert_allclose(w.T @ w, np.eye(length), atol=1e-12)


@pytest.mark.parametrize("framelet", ["haar", "linear", "cubic"])
def test_ftnn_matches_the_plain_definition(framelet):
    a = np.random.default_rng(0).random((7, 5, 6))
    w, weights = plain.framelet(7, framelet, 3)
    assert tensor.ftnn(a, framelet=framelet, levels=3) == pytest.approx(plain.ftnn(a, w, weights))
    unweighted = tensor.ftnn(a, framelet=framelet, levels=3, band_weights=False)
    assert unweighted == pytest.approx(plain.ftnn(a, w, np.ones(len(w))))


@given(sizes, sizes, sizes, sizes, seeds)
def test_t_product_convolves_tubes(depth, rows, inner, columns, seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(depth, rows, inner)), rng.normal(size=(depth, inner, columns))
    expected = [sum(a[k - j] @ b[j] for j in range(depth)) for k in range(depth)]
    np.testing.assert_allclose(tensor.t_product(a, b), expected, atol=1e-10)


@given(st.tuples(sizes, sizes, sizes), transforms, axes, st.booleans(), st.booleans(), seeds)
def test_t_svd_factors_are_orthogonal_and_multiply_back(shape, transform, axis, full, imag, seed):
    rng, how = np.random.default_rng(seed), {"transform": transform, "axis": axis}
    a = rng.normal(size=shape) + (1j * rng.normal(size=shape) if imag else 0)
    u, s, v = tensor.t_svd(a, full=full, **how)
    back = tensor.t_product(
        tensor.t_product(u, s, **how), tensor.conjugate_transpose(v, **how), **how
    )
    np.testing.assert_allclose(back, a, atol=1e-10)
    assert np.iscomplexobj(u) == imag
    for factor in (u, v):
        gram = tensor.t_product(tensor.conjugate_transpose(factor, **how), factor, **how)
        size = np.moveaxis(gram, axis, 0).shape[1]
        np.testing.assert_allclose(gram, tensor.identity(size, shape[axis], **how), atol=1e-10)
    slices = np.moveaxis(s, axis, 0)
    assert not np.any(slices * (1 - np.eye(*slices.shape[1:])))


@given(transforms, st.integers(1, 4), seeds)
def test_a_product_of_thin_factors_has_their_rank(transform, rank, seed):
    rng = np.random.default_rng(seed)
    a = tensor.t_product(
        rng.normal(size=(5, 8, rank)), rng.normal(size=(5, rank, 7)), transform=transform
    )
    assert tensor.tubal_rank(a, transform=transform) == rank
    assert tensor.multi_rank(a, transform=transform).tolist() == [rank] * 5


def test_tnn_is_the_nuclear_norm_of_the_block_circulant_matrix():
    a = np.random.default_rng(0).normal(size=(4, 3, 5))
    circulant = np.block([[a[i - j] for j in range(4)] for i in range(4)])
    assert tensor.tnn(a) == pytest.approx(np.linalg.norm(circulant, "nuc"))


def test_identical_slices_have_rank_only_in_the_low_pass_band():
    a = np.tile(np.outer([1, 2, 3], [1, 0, 2]), (6, 1, 1))
    ranks = tensor.multi_rank(a, transform="framelet", framelet="linear", levels=2)
    assert ranks.tolist() == [0] * 24 + [1] * 6


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda a: tensor.t_svd(a, transform="framelet"), "redundant"),
        (lambda a: tensor.t_product(a, a), "cannot be multiplied"),
        (lambda a: tensor.tnn(a[0]), "3D"),
        (lambda a: tensor.tnn(a * np.nan), "NaN"),
        (lambda a: tensor.ftnn(a, levels=6), "levels"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(np.ones((2, 3, 4)))
