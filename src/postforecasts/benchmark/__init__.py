"""Any method on the pinned seasons: the one place that scores for the book.

``run.py`` is the way in. ``scoring.py`` sums the scores by round, and ``summary.py`` turns those into figures.
"""
