"""The results of estimators, and what can be done with them."""
