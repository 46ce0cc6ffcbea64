"""HOTRG and CTMRG: lay a network on a grid, and let quimb coarse-grain it."""
