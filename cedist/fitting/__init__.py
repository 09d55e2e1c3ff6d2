"""Batched least squares and Newton steps, on bare arrays."""
