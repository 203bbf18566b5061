"""Finding damage that no mask marks."""
