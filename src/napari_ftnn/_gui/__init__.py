"""The napari interface: `state` uses no Qt, `controls` uses no layers, and `docks` joins them."""
