"""The pruned sweep: a sparse frontier, ranked with a look-ahead."""
