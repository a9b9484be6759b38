"""Stationary random signals: spectra, peaks and extremes, synthesis, and measured histories."""

from relia_jax.signals.moments import Moments
from relia_jax.signals.spectrum import Spectrum

__all__ = ["Moments", "Spectrum"]
