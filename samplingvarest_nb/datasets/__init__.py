"""Populations to experiment on."""

from .catalogue import available, describe, load
from .simulated import synthetic

__all__ = ["available", "describe", "load", "synthetic"]
