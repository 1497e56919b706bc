"""Whole jobs on a hub, a model at a time: scoring it, comparing methods on it, adjusting a submission."""
