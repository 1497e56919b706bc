"""A limit on harm, for any method: over a season, summed WIS is at most 1 + ε times the original forecasts'.

``account`` is all that the proof needs. ``seasons`` says which forecasts share an account, ``spending`` how a round
uses the room that it has, and ``guard`` takes panels through all three. ``audit`` looks back on final outcomes.
"""
