"""Linear algebra over Z_d, for any d from 2 to 255, prime or not."""
