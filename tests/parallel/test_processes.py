import os

import psutil
from support import output_of, python, wait_until

from gobmd_cplex.parallel import processes


def process_id(_):
    return os.getpid()


def test_a_worker_outlasts_a_pause_within_a_run_and_leaves_after_it(monkeypatch):
    monkeypatch.setattr(processes, "_IDLE_SECONDS", 0.3)
    monkeypatch.setattr(processes, "_spare", {})
    first = processes.Processes(1, is_reusable=True)
    worker = first.submit(process_id, None).result()
    first.close(is_busy=False)

    (expiry,) = (timer for _, timer in processes._spare.values())
    second = processes.Processes(1, is_reusable=True)
    expiry.join()  # had it not been cancelled, it would now have ended the pool
    assert second.submit(process_id, None).result() == worker
    second.close(is_busy=False)

    wait_until(lambda: not psutil.pid_exists(worker))


def test_a_worker_ignores_ctrl_c_from_its_first_line(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, signal, sys\n"
        "if 'popen_loky' in str(sys.orig_argv):\n"
        "    os.kill(os.getpid(), signal.SIGINT)\n"
        "    print('sent', flush=True)\n"
    )
    code = """
        import signal
        from gobmd_cplex.parallel.processes import Processes
        signal.signal(signal.SIGINT, signal.default_int_handler)
        print(Processes(1, is_reusable=False).submit(abs, -3).result())
    """
    assert output_of(code, env=os.environ | {"PYTHONPATH": str(tmp_path)}) == "sent\n3\n"


def test_a_worker_ends_with_its_caller_where_its_parent_never_changes(tmp_path):
    """That is how Windows treats an orphan."""
    (tmp_path / "sitecustomize.py").write_text("import os\nos.getppid = lambda p=os.getppid(): p")
    code = """
        import os, time
        from gobmd_cplex.parallel.processes import Processes
        pool = Processes(1, is_reusable=False)
        print(pool.submit(lambda _: os.getpid(), None).result(), flush=True)
        pool.submit(time.sleep, 100).result()
    """
    caller = python(code, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    worker = psutil.Process(int(caller.stdout.readline()))
    caller.kill()
    caller.communicate(timeout=20)  # the pipes close only when the worker has gone too
    assert not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE
