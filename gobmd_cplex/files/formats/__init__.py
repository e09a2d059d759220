"""One module for each file format. Each reader lists its variables as `variables.py` describes."""
