import numpy as np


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
