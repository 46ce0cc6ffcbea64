"""Experiments that run decoders over many shots. They return data, and print nothing."""
