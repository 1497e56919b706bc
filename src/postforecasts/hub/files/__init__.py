"""From bytes to sheets and back: encodings, delimiters, cells, dates, limits and safe writing.

Knows nothing of forecasts.
"""
