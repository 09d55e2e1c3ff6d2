"""Replicate variances, Rubin's rules and tests: from a cube of estimates to inference."""
