"""A solver process: messages on standard input, replies on standard output."""

import os
import pickle
import signal
import sys
import threading
from queue import SimpleQueue
from typing import BinaryIO

from mme.offline.pool.workers import Message, Reply
from mme.offline.search.problems import Problems


def main() -> None:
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
    from mme.offline.search.content_search import (  # slow, so not before the parent's death can be noticed
        warm_up,
        work,
    )

    warm_up()
    _send(pipe, Reply(idle=True))
    problems = None
    while True:
        message = inbox.get()
        if message is None or isinstance(message, Problems):
            problems = message
        else:
            assert problems is not None
            # The only message that comes during a task is the one to stop.
            work(problems, message, lambda found: _send(pipe, Reply(found)), lambda: not inbox.empty())
            _send(pipe, Reply(idle=True))


def _listen(inbox: SimpleQueue[Message]) -> None:
    """However the parent ends, its pipe closes. The solvers release the GIL, so this sees it at once."""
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
