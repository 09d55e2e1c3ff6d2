"""The units that a request selects, served to estimators block by block."""
