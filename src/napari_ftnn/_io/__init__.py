"""File readers and writers, one module per format, shared by napari and the command line."""
