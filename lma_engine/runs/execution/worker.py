"""A worker process: tasks arrive on one pipe, and results leave on another."""

import gc
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from typing import BinaryIO

from lma_engine.errors import SamplingError

# Replies follow this line. Whatever Python's start-up printed comes before it.
GREETING = b"LMA Explorer worker\n"
_WINDOWS_STANDARD_HANDLES = {0: -10, 1: -11}


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    requests, replies = _take_pipes()
    if hasattr(os, "nice"):
        os.nice(5)  # the app answers first
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    try:
        replies.write(GREETING)
        replies.flush()
        # Loading makes a million objects that live for good, and collections would only walk them again and again.
        gc.disable()
        answer = _loaded()
        gc.freeze()
        gc.enable()
        while True:
            pickle.dump(_reply(answer, inbox.get()), replies)
            replies.flush()
    except OSError:  # the parent has gone
        os._exit(0)


def _take_pipes() -> tuple[BinaryIO, BinaryIO]:
    """Move the pipes from standard input and output to descriptors of their own.

    On Windows, the libraries of NumPy and SciPy examine standard input as they load, and that waits for any read of it
    to end (https://github.com/numpy/numpy/issues/24290). And a stray print must not corrupt a reply.
    """
    null = os.open(os.devnull, os.O_RDWR)
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(null, 0)
    os.dup2(null if sys.stderr is None else 2, 1)
    if sys.platform == "win32":
        import ctypes
        import msvcrt

        # A library with a C runtime of its own asks Windows for these, and knows nothing of our descriptors.
        for descriptor, standard in _WINDOWS_STANDARD_HANDLES.items():
            ctypes.windll.kernel32.SetStdHandle(standard, ctypes.c_void_p(msvcrt.get_osfhandle(descriptor)))
    return requests, replies


def _loaded() -> Callable[[bytes], object]:
    """Return what answers a request. A worker that cannot load stays, to answer each task with the reason."""
    try:
        from lma_engine.runs.execution.tasks import run_task
        from lma_engine.sampling.kernels import load_kernels

        load_kernels()
    except (ImportError, OSError) as error:
        failure: Exception = SamplingError(
            f"A worker could not load the sampler: {error}. Install LMA Explorer again, or if that is a folder that "
            "cannot be written, set NUMBA_CACHE_DIR to one that can."
        )
    except Exception:
        failure = _fault()
    else:
        return lambda request: run_task(pickle.loads(request))
    return lambda request: failure


def _reply(answer: Callable[[bytes], object], request: bytes) -> object:
    try:
        return answer(request)
    except SamplingError as error:
        return error
    except MemoryError:
        return SamplingError("A worker ran out of memory. Use a coarser mesh, or fewer workers.")
    except Exception:
        return _fault()


def _fault() -> RuntimeError:
    """A fault of ours, which the parent raises with its traceback."""
    return RuntimeError(f"A worker failed:\n{traceback.format_exc()}")


def _listen(requests: BinaryIO, inbox: queue.SimpleQueue[bytes]) -> None:
    """Pass requests on, and end the process when the pipe closes, as it does however the parent dies."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        os._exit(0)


if __name__ == "__main__":
    main()
