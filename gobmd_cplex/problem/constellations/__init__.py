"""The symbols, from the user's keyword to the table that the kernels read.

1. `modulation.py` reads the keyword. `named.py` has the points behind each name, and
   `constellation.py` checks the user's own. `square.py` recognises square QAM and PAM.
2. `alphabet.py` turns and scales one user's points into levels. `alphabets.py` holds all users'.
3. `table.py` lists them for each real variable.
"""
