"""Stars: their astrometry, and the catalogues that hold them."""
