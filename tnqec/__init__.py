"""Maximum-likelihood decoding of quantum error-correcting codes."""

__version__ = "0.1.0"
