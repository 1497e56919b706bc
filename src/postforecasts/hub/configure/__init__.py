"""Step 2, from the inventory and the options to the rules: columns, types, tasks and limits."""
