"""The groups of controls that docks are assembled from."""
