"""The known bodies in cones on the sky and in images."""
