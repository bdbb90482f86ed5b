import os
import subprocess
import sys

SCRIPT = """
from enterprise_gamma.jit import kernel

@kernel
def double(x):
    return 2 * x

@kernel
def triple(x):
    return 3 * x

print(double(triple(7)), len(double.signatures))
"""


def test_kernels_are_cached_if_they_can_be_and_else_compiled_in_memory(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # No folder can be made in or as a file, even by root.
    for cache, cached in ((blocked, False), (tmp_path / "cache", True)):
        folders = {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "NUMBA_CACHE_DIR": str(cache)}
        command = [sys.executable, tmp_path / "script.py"]
        done = subprocess.run(command, env=os.environ | folders, capture_output=True, text=True, timeout=120)
        assert done.stdout == "42 1\n", done.stderr
        assert done.stderr.count("NUMBA_CACHE_DIR") == (not cached)
        assert any(tmp_path.rglob("*.nbi")) == cached
