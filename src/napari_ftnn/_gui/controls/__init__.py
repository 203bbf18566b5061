"""The Qt controls that docks are built from. They do not use napari's layers."""
