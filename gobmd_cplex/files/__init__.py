"""Arrays in users' files, and writing files safely."""
