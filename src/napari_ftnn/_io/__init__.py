"""Reading and writing files, one module a format, for napari and the command line. Private."""
