"""Tiny inputs for calling solvers directly, without the engine."""

import numpy as np

from napari_ftnn._engine.method import Problem


def smooth_stack(shape=(10, 16, 18)):
    """Return a smooth float32 stack of low rank, with values from 0.1 to 0.9."""
    z, y, x = np.indices(shape)
    return (0.5 + 0.4 * np.cos(z / 6) * np.sin(y / 5) * np.cos(x / 7)).astype(np.float32)


def random_mask(shape, fraction, seed=0):
    return np.random.default_rng(seed).random(shape) < fraction


def problem_for(truth, missing, workers):
    """Return the problem of recovering `truth` where it is `missing`."""
    return Problem(truth * ~missing, missing, workers)


def rms(difference):
    return float(np.sqrt(np.mean(np.square(difference))))
