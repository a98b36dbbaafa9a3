"""Nights at a site, and when bodies can be observed in them."""
