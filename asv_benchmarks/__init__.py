"""Benchmarks: `benchmarks/` for asv, and `peers` for ratios beside other software."""
