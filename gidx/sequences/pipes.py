"""Two pipes that one program may be writing in turn, as with the two files of read pairs."""

import io
import threading
from collections.abc import Callable
from queue import Queue
from typing import Any, BinaryIO

_PIECE_SIZE = 1 << 20
_MAX_PIECES = 32  # more than a batch's mates take, with a writer's own buffers
Opener = Callable[[], BinaryIO]


class _DrainedPipe(io.RawIOBase):
    """A thread keeps emptying it, so its writer is not stuck here while the other pipe is waited for."""

    def __init__(self, open_pipe: Opener) -> None:
        self._pieces = Queue[bytes | OSError](_MAX_PIECES)
        self._rest = memoryview(b"")
        self._has_ended = False
        threading.Thread(target=self._drain, args=(open_pipe,), daemon=True).start()

    def _drain(self, open_pipe: Opener) -> None:
        try:
            with open_pipe() as pipe:
                while not self.closed and (piece := pipe.read(_PIECE_SIZE)):
                    self._pieces.put(piece)
            self._pieces.put(b"")
        except OSError as error:
            self._pieces.put(error)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._rest and not self._has_ended:
            piece = self._pieces.get()
            self._has_ended = isinstance(piece, OSError) or not piece
            if isinstance(piece, OSError):
                raise piece
            self._rest = memoryview(piece)
        count = min(len(buffer), len(self._rest))
        buffer[:count] = self._rest[:count]
        self._rest = self._rest[count:]
        return count

    def close(self) -> None:
        super().close()
        while not self._pieces.empty():  # which lets the thread go on to its end
            self._pieces.get_nowait()


def opened_together(first: Opener, second: Opener) -> tuple[Opener, Opener]:
    """Opening either pipe starts the reading of both."""
    pipes: list[_DrainedPipe] = []
    lock = threading.Lock()

    def opened(number: int) -> BinaryIO:
        with lock:
            if not pipes:
                pipes.extend(map(_DrainedPipe, (first, second)))
        return io.BufferedReader(pipes[number])

    return lambda: opened(0), lambda: opened(1)
