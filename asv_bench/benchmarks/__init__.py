"""Benchmarks for asv; docs/performance.md has the commands."""
