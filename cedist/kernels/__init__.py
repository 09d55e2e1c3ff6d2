"""The innermost sums and searches: compiled where the install had a C compiler, or else NumPy's."""
