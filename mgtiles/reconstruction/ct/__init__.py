"""Parallel-beam CT, from raw counts or from line integrals."""
