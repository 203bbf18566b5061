"""The dock widgets, which join parts to the scene. Private: reach them through napari's menus."""
