"""A solver process: messages on standard input, replies on standard output."""

import os
import pickle
import signal
import sys
import threading
from queue import SimpleQueue
from typing import BinaryIO

from mme.offline.pool.workers import Message, Reply
from mme.offline.search.problems import Task


def main() -> None:
    """Serve the parent process until its pipe closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not end up among the replies
    inbox: SimpleQueue[Message] = SimpleQueue()
    threading.Thread(target=_listen, args=[inbox], daemon=True).start()
    try:
        _serve(inbox, pipe)
    except Exception as error:
        _send(pipe, Reply(failure=f"a solver process failed: {type(error).__name__}: {error}"))
        os._exit(1)


def _serve(inbox: SimpleQueue[Message], pipe: BinaryIO) -> None:
    # These imports are slow. They come after the listener has started, so the parent's death is seen at once.
    from mme.offline.pool.tasks import work
    from mme.offline.warmup import compile_kernels

    compile_kernels()
    _send(pipe, Reply(idle=True))
    problems = None
    while True:
        message = inbox.get()
        if not isinstance(message, Task):
            problems = message
        else:
            assert problems is not None
            # The only message that comes during a task is the one to stop.
            work(problems, message, lambda found: _send(pipe, Reply(found)), lambda: not inbox.empty())
            _send(pipe, Reply(idle=True))


def _listen(inbox: SimpleQueue[Message]) -> None:
    """Queue the parent's messages, and end this process when the parent's pipe closes.

    The pipe closes however the parent ends. The solvers release the GIL, so this thread sees that at once.
    """
    try:
        while True:
            inbox.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _send(pipe: BinaryIO, reply: Reply) -> None:
    try:
        pickle.dump(reply, pipe, pickle.HIGHEST_PROTOCOL)
        pipe.flush()
    except OSError:
        os._exit(0)


if __name__ == "__main__":
    main()
