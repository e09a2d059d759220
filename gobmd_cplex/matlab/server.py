"""The process behind one MATLAB session. They share a private folder, and nothing else.

MATLAB saves `requestN.mat`, and then writes "N;" over the start of `wanted`. The answer appears
whole as `replyN.mat`. N only grows, so an old reply is never taken for a new one. Any other number
in `wanted`, such as the 0 that Ctrl-C leaves, cancels the search. `heartbeat` changes for as long
as this process lives, and MATLAB prints and empties `notice`.

Files are made and deleted only while MATLAB waits for a reply. At any other time, the user's
program may be deleting the temporary folder, and would fail if the list of its files changed.
"""

import contextlib
import os
import shutil
import sys
import threading
import time
from pathlib import Path

import psutil

from ..kernels.jit import notice

_HEARTBEAT_SECONDS = 0.25
# Seconds between two looks at `wanted`: just after a request, and at other times.
_SHORT_POLL, _LONG_POLL = 0.0004, 0.004


def serve(folder: Path, matlab: psutil.Process) -> None:
    (folder / "heartbeat").touch()
    threading.Thread(target=_watch_matlab, args=(folder, matlab), daemon=True).start()
    notice.show = (folder / "notice").write_text
    from .requests import answer  # slow to load, and the heartbeat is beating by now

    def work(number: int, cancelled: threading.Event) -> None:
        _delete_older(folder, number)
        answer(folder / f"request{number}.mat", folder / f"reply{number}.mat", cancelled)

    current = 0
    cancelled = threading.Event()
    changed = time.monotonic()
    worker: threading.Thread | None = None
    while True:
        if worker is not None and worker.is_alive():
            worker.join(_LONG_POLL)  # each look would take the GIL from it
        else:
            time.sleep(_SHORT_POLL if time.monotonic() < changed + 0.1 else _LONG_POLL)
        wanted = _wanted(folder)
        if wanted is None or wanted == current:
            continue
        cancelled.set()
        current, changed = wanted, time.monotonic()
        if wanted:
            if worker is not None:
                worker.join()
            cancelled = threading.Event()
            worker = threading.Thread(target=work, args=(wanted, cancelled), daemon=True)
            worker.start()


def _wanted(folder: Path) -> int | None:
    """Return the number of the request that MATLAB waits for, or None while it is writing that."""
    with contextlib.suppress(OSError, ValueError):
        number, is_whole, _ = (folder / "wanted").read_text().partition(";")
        return int(number) if is_whole else None
    return None


def _delete_older(folder: Path, wanted: int) -> None:
    """Delete earlier files only: after a Ctrl-C, MATLAB may be a request ahead of us."""
    for path in folder.glob("re*.mat"):
        if int(path.stem.removeprefix("request").removeprefix("reply")) < wanted:
            with contextlib.suppress(OSError):
                path.unlink()


def _watch_matlab(folder: Path, matlab: psutil.Process) -> None:
    """Keep the heartbeat, and go with MATLAB or with the folder."""
    with contextlib.suppress(psutil.Error):
        while matlab.is_running() and matlab.status() != psutil.STATUS_ZOMBIE and folder.is_dir():
            with contextlib.suppress(OSError), (folder / "heartbeat").open("r+") as heartbeat:
                heartbeat.write(f"{time.monotonic():.3f}")
            time.sleep(_HEARTBEAT_SECONDS)
    with contextlib.suppress(OSError):
        os.chdir(folder.parent)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    serve(Path(sys.argv[1]), psutil.Process(int(sys.argv[2])))
