"""Tasks that go wrong, and ways to watch processes. Children import this, so it stays light."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil


def wait_until(condition, seconds=120):
    """Return the first true value of ``condition``. The limit only keeps a failure from hanging."""
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, "the awaited state never came"
        time.sleep(0.02)
    return value


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def descendants():
    return {process.pid for process in psutil.Process().children(recursive=True)}


def announce(folder, *pids):
    for pid in pids:
        (Path(folder) / f"{pid}.pid").touch()


def announced(folder, count):
    """Wait for ``count`` processes to have announced themselves, and return their ids."""
    wait_until(lambda: len(list(Path(folder).glob("*.pid"))) >= count)
    return [int(path.stem) for path in Path(folder).glob("*.pid")]


def first_time(marker):
    try:
        Path(marker).touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def square_dying_once(marker, number):
    if number == 3 and first_time(marker):
        os.kill(os.getpid(), signal.SIGKILL)
    return number**2


def hang_with_a_program(folder):
    """Stand for a solver that starts another program and never returns."""
    program = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(600)"])
    announce(folder, os.getpid(), program.pid)
    time.sleep(600)


def noisy(text):
    print(text, flush=True)
    os.write(1, b"\x80 not a pickle")
    return sys.stdin.read() + text


class Awkward(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def raise_awkward():
    raise Awkward("this", "that")
