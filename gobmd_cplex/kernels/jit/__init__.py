"""How kernels are compiled and kept on disk. `compiled.py` explains their decorators."""
