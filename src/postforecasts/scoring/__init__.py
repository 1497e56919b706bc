"""Scores, and comparisons built on them.

``metrics.py`` works on arrays, ``scores.py`` on the long table, and ``changes.py`` sets a method against the original.
"""
