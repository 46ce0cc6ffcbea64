"""The code catalogue."""

from tnqec.codes._code import Code

__all__ = ["Code"]
