"""From a checked batch to answers with a status."""
