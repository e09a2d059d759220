"""Ctrl-C while Numba compiles, and while a kernel returns."""

import ast
import re

from support import ROOT, only, output_of, with_small_kernels


def test_ctrl_c_inside_llvm_is_raised_and_spoils_nothing(tmp_path):
    """LLVM calls back into Python, where ctypes would swallow the exception."""
    code = """
        import os, signal, threading
        from numba.core.codegen import JITCodeLibrary
        signal.signal(signal.SIGINT, signal.default_int_handler)
        hook, armed, heard = JITCodeLibrary._object_compiled_hook, [], threading.Semaphore(0)
        def interrupting(module, code):
            if armed and armed.pop():
                os.kill(os.getpid(), signal.SIGINT)
                assert heard.acquire(timeout=60)  # the caller does not wait for the compiler
            hook(module, code)
        JITCodeLibrary._object_compiled_hook = interrupting
        from gobmd_cplex.small import small
        for is_armed in [True] * 3 + [False]:
            try:
                armed.append(is_armed)
                print(small(3))
            except KeyboardInterrupt:
                print("interrupted")
                heard.release()
    """
    printed = output_of(code, **only(with_small_kernels(tmp_path)))
    assert printed.split() == ["interrupted"] * 3 + ["7"]  # once inside each function


def test_no_kernel_hands_python_a_named_tuple():
    """Numba would build it with Python code, and crash if Ctrl-C arrived in that code."""
    returns = [
        ast.unparse(node.returns)
        for path in (ROOT / "gobmd_cplex").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.FunctionDef) and "kernel" in map(ast.unparse, node.decorator_list)
    ]
    assert len(returns) > 10
    assert set(re.findall(r"\w+", " ".join(returns))) <= {"None", "bool", "int", "float", "tuple"}
