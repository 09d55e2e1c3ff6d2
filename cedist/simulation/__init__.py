"""Monte Carlo studies of adaptive matrix sampling (Gonzalez and Eltinge 2009)."""
