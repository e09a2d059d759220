"""From the user's arrays to one validated, immutable real problem, and from answers back."""
