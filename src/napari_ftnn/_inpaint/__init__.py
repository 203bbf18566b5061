"""Filling missing voxels: `complete`, ftnn+, the three fills, guides and the error map."""
