"""The commands on the book, its data and its fit. They parse arguments and print."""
