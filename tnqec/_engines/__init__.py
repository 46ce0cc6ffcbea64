"""Ways to compute Z(s, l). An engine sees only a problem's definition, never a lattice."""
