"""What a weekly run under a limit on harm knows of the rounds before it, so that its account never rests on a guess.

``folder`` is the record on disk, ``past`` has the rules for which rounds count, and ``entries`` what a run adds.
"""
