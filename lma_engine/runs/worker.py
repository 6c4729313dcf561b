"""A worker process: tasks arrive on standard input, and results leave on standard output."""

import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from typing import BinaryIO


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # so that a stray print cannot corrupt a reply
    if hasattr(os, "nice"):
        os.nice(5)  # the app answers first
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(sys.stdin.buffer, inbox), daemon=True).start()

    from lma_engine.errors import SamplingError
    from lma_engine.runs.tasks import run_task
    from lma_engine.sampling.kernels import load_kernels

    load_kernels()
    while True:
        reply: object
        try:
            reply = run_task(pickle.loads(inbox.get()))
        except SamplingError as error:
            reply = error
        except MemoryError:
            reply = SamplingError("A worker ran out of memory. Use a coarser mesh, or fewer workers.")
        except Exception:  # a fault of ours, which the parent raises with its traceback
            reply = RuntimeError(f"A worker failed:\n{traceback.format_exc()}")
        pickle.dump(reply, replies)
        replies.flush()


def _listen(requests: BinaryIO, inbox: queue.SimpleQueue[bytes]) -> None:
    """Pass requests on, and end the process when the pipe closes, as it does however the parent dies."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        os._exit(0)


if __name__ == "__main__":
    main()
