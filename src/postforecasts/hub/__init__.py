"""THE HUB TOOL: files and folders in, submissions out. It imports the library, and nothing of the book's.

``opening.py`` opens a hub, in steps that are folders here. ``jobs`` work on it, and ``commands`` print.
"""
