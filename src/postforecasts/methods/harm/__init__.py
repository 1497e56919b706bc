"""A limit on harm, for any method: over a season, summed WIS is at most 1 + ε times the original forecasts'.

``account`` is all that the proof needs. ``seasons`` says which forecasts share an account, ``rounds`` what each round
has to count, and ``spending`` how it uses its room. ``guard`` takes panels through all four, and ``audit`` looks back
on final outcomes.
"""
