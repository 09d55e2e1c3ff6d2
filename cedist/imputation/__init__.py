"""Multiple imputation of income, and wide files of the result."""
