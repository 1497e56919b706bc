"""A user's own methods: a function of a round's tables, or of one forecast's arrays.

``rounds.py`` builds the tables, and so decides what such a function can see.
"""
