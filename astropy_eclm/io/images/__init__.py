"""FITS images: their pixels on the sky, and when and where they were taken."""
