"""From the named arrays of a file to problems: which variable is which, and its axes."""
