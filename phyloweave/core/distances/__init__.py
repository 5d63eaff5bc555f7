"""From one gene to its matrix of distances, and the holes in such matrices."""
