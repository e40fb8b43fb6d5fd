"""The public name of the settings of the paper's method."""

from psnn.method.settings import Settings

__all__ = ["Settings"]
