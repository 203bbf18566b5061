"""The background models: each is fitted to a sample of frames, and then scores any frame.

An image here is float32 of shape (channels, rows, columns), scaled so that the scene runs from
about 0 to 1, with NaN where nothing was seen. docs/models.md states the models in full.
"""
