"""Points Numba at a cache of its own for each state of the source.

Numba checks only the file that defines a kernel, so an edit to a function that the kernel calls
would otherwise leave stale machine code under test.
"""

import hashlib
import os
from pathlib import Path

ROOT = Path(__file__).parent

sources = (path.read_bytes() for path in sorted(ROOT.glob("gobmd_cplex/**/*.py")))
digest = hashlib.sha256(b"".join(text for text in sources if b"compiled" in text)).hexdigest()
os.environ["NUMBA_CACHE_DIR"] = str(ROOT / ".numba_cache" / digest[:12])
