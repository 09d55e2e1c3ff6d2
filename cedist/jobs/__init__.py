"""Job files: named steps that are checked first, recorded, and not repeated."""
