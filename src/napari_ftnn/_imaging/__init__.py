"""General operations on images, volumes and masks."""
