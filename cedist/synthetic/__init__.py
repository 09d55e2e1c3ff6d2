"""Seeded, made-up survey files in BLS's layout, for the demo, tests and benchmarks."""
