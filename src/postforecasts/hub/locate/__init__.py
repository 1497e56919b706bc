"""Step 1, from the paths that a user gives to an inventory of files. No other step lists a folder.

Start at ``locate`` in ``inputs.py``.
"""
