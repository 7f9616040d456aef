"""Runs jobs in another process, which ends itself if compiled code hangs."""

import multiprocessing
import signal
from contextlib import contextmanager

SECONDS = 40  # For one call of dgsym. It leaves time to compile from an empty cache.


@contextmanager
def time_limit(seconds=SECONDS):
    """Ends this process after so much CPU time, so a busy machine raises no false alarm.

    The signal has no handler, since Python would not get to run one.
    """
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


class Died(Exception):
    """The worker's process ended within a job."""

    def __init__(self, code, announced):
        super().__init__(f"the process ended with code {code}")
        self.hung, self.announced = code == -signal.SIGPROF, announced


def _serve(pipe):
    while True:
        function, arguments = pipe.recv()
        pipe.send((True, function(*arguments, lambda news: pipe.send((False, news)))))


class Worker:
    """One process for many jobs, so that they share steppers. A new one follows one that died."""

    process = None

    def call(self, function, *arguments):
        """The function gets one more argument: a callback, whose last value `Died` reports."""
        if self.process is None:
            context = multiprocessing.get_context("spawn")
            self.pipe, theirs = context.Pipe()
            self.process = context.Process(target=_serve, args=(theirs,), daemon=True)
            self.process.start()
            theirs.close()
        self.pipe.send((function, arguments))
        done, value = False, None
        try:
            while not done:
                done, value = self.pipe.recv()
        except EOFError:
            self.process.join()
            code, self.process = self.process.exitcode, None
            raise Died(code, value) from None
        return value

    def close(self):
        if self.process is not None:
            self.process.kill()
            self.process.join()
            self.process = None
