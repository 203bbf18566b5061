"""The napari widgets: `state` has no Qt, `controls` knows no layers, and `docks` joins them."""
