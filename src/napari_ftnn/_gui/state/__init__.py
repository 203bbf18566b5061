"""Layers, masks and views. No Qt, so it all works on a ViewerModel. Private."""
