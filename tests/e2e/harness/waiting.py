import time

# Only a failing test waits this long, so it can be generous to a loaded machine.
PATIENCE = 60


def eventually(condition, what, patience=PATIENCE):
    """The first true value of `condition()`."""
    __tracebackhide__ = True
    deadline = time.monotonic() + patience
    pause = 0.002
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {patience} s for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return value
