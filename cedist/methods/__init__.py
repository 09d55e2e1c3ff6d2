"""Methods of Survey that make new data, a file for each."""
