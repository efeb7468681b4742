"""The baseline of `auto`, version 2: exact limits where a stream has earned them, and learned ones if not."""

from monitors.baseline.adaptive.fitting import Adaptive, AdaptiveGiven, Explainers

__all__ = ["Adaptive", "AdaptiveGiven", "Explainers"]
