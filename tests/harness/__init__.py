"""Starts the built commands and a throwaway PostgreSQL, for the tests and the benchmarks."""
