"""Nonresponse adjustment cells and their diagnostics (Eltinge and Yansaneh 1997)."""
