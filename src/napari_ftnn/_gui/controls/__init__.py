"""The Qt pieces that docks are built from. They know no layers. Private."""
