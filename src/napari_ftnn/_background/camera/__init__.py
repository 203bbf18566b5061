"""Camera motion: matching two frames, the path through a clip, and mosaics of its views."""
