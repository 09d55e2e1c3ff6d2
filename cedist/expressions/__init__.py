"""Expressions and formulas: parsed against a fixed list, and never run as Python."""
