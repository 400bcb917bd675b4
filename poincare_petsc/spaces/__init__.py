"""From a mesh, or from matrices, to a complex."""
