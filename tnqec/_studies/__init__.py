"""Comparisons of decoders, the sinter plugin, and what threshold and phase studies share."""
