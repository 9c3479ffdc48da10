"""The release's version, and the version of its numerical results."""

__version__ = "0.2.0"

ENGINE_VERSION = 2
"""Part of every cache key. Raise it with any change that alters a simulation's result."""
