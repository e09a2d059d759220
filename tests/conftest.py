"""Settings of the process that runs the tests."""

import gc
import signal

# A script that starts the tests with "&" makes them ignore Ctrl-C. Their child processes would
# inherit that, and the tests that interrupt an endless search would never end.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

# The libraries hold many objects that never die, and the collector would keep visiting them.
gc.set_threshold(20_000)
