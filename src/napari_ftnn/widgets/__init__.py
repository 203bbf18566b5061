"""The dock widgets. They hold no numerics. Private: reach them through napari's plugin menu."""
