"""Products of non-negative tables over variables in Z_d: store, simplify and sample them."""
