"""The dock widgets, which connect controls to the viewer's state."""
