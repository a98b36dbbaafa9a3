"""Measuring the miss between two positions, and naming its likely cause."""

from .comparison import compare

__all__ = ["compare"]
