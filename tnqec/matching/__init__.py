"""Minimum-weight perfect matching, through PyMatching.

Decode with `method="matching"` or `method="correlated_matching"`. `graphlike_model` shows the
graph that they match on.
"""

from tnqec.matching._graph import graphlike_model

__all__ = ["graphlike_model"]
