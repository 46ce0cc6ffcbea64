"""Boundary matrix-product-state contraction of any network with a 2D layout.

The open wires, sorted across the sweep, are the sites of an MPS in mixed canonical form. Its
centre holds a register of a few whole sites, on which factors act exactly:

        left stack           centre            right stack
    ──▷──▷──▷──── α ───[  a  b  c  ]─── β ────◁──◁──◁──
      │  │  │             │  │  │             │  │  │

The centre moves down the boundary by absorbing the next site and emitting its first. Emitting is
the only truncation, and happens between isometries, once for each qubit of a surface code. A
factor whose wires lie far apart, because wires cross or an axis wraps, is carried to them as
copies in the register, which is its MPO.
"""
