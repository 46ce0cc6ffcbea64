"""Linear algebra over Z_d, prime or not; checks and limits of users' arrays; and threads."""
