import numpy as np
from scipy import ndimage


def scattered(shape, missing=0.5, seed=0):
    return np.random.default_rng(seed).random(shape) < missing


def ball(shape, centre, radius):
    return sum((i - c) ** 2 for i, c in zip(np.indices(shape), centre, strict=True)) <= radius**2


def psnr_in(result, truth, where=..., peak=255):
    errors = (np.asarray(result, float) - truth)[where]
    return 10 * np.log10(peak**2 / max(np.mean(errors**2), 1e-30))


def tucker(shape=(20, 24, 28), rank=2, seed=0):
    """Low rank under every model here, rough, and filling [0, 1]."""
    rng = np.random.default_rng(seed)
    factors = [rng.normal(size=(n, rank)) for n in shape]
    tensor = np.einsum("ar,br,cr->abc", *(np.sign(f) + 0.2 * f for f in factors))
    return (tensor - tensor.min()) / np.ptp(tensor)


def colourised(grey):
    """Three different, correlated channels, last."""
    values = grey.astype(float)
    return np.stack([values, 0.8 * values + 20, 230 - 0.6 * values], axis=-1).astype(np.uint8)


def traffic(scene, frames=30, cars=2, seed=0):
    """A scene with textured squares crossing it: the clean scene, the clip, and the true mask."""
    rng = np.random.default_rng(seed)
    still = np.broadcast_to(scene, (frames, *scene.shape[-2:])).astype(float)
    clip, truth = still + rng.normal(0, 1.5, still.shape), np.zeros(still.shape, bool)
    for car in range(cars):
        paint = rng.choice([15, 240]) + rng.normal(0, 12, (22, 18))
        top = 20 + 45 * (car % 2)
        for t in range(frames):
            left = (5 * t + 33 * car) % (scene.shape[-1] - 18)
            clip[t, top : top + 22, left : left + 18] = paint
            truth[t, top : top + 22, left : left + 18] = True
    return still, clip, truth


def phantom(contrast=(0.15, 0.55, 0.85), shape=(40, 72, 72), harm=-0.35, seed=0):
    """A head of fluid, grey and white matter, with a lesion and its rim against the ventricle.

    Returns the sound scan, the harmed one, the lesion's mask, and each voxel's tissue.
    """
    z, y, x = ((i - n / 2) / (n / 2) for i, n in zip(np.indices(shape), shape, strict=True))
    radius = np.sqrt(0.3 * z**2 + y**2 + x**2) + 0.04 * np.sin(9 * np.arctan2(y, x))
    ventricle = (z / 0.5) ** 2 + (y / 0.4) ** 2 + (x / 0.15) ** 2 < 1
    tissues = np.where(ventricle | (radius > 0.88), 0, np.where(radius > 0.72, 1, 2))
    noise = np.random.default_rng(seed).normal(0, 0.015, shape)
    truth = np.abs(ndimage.gaussian_filter(np.take(contrast, tissues), 0.5) + noise) * (
        radius < 0.97
    )
    lesion = ((z / 0.3) ** 2 + (y / 0.3) ** 2 + ((x - 0.2) / 0.14) ** 2 < 1) & (tissues == 2)
    rim = np.clip(1.6 * ndimage.gaussian_filter(lesion * 1.0, 1.2), 0, 1) * (tissues == 2)
    scan = truth * (1 + harm * np.maximum(lesion, rim))
    return truth.astype(np.float32), scan.astype(np.float32), lesion, tissues
