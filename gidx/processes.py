"""Worker processes, for runs with so many threads that they would queue for Python's lock (the GIL).

The workers are forked, so they share the index and inherit their job. Only its items and results are pickled.
"""

import gc
import os
import pickle
import resource
import signal
import socket
import struct
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, suppress
from functools import partial
from itertools import chain, islice
from queue import SimpleQueue
from typing import Any, NamedTuple, NoReturn

import numpy as np

from gidx.errors import GidxError
from gidx.threads import Item, Result, Workers, put_back, thread_workers

_MIN_THREADS = 6  # fewer seldom wait for each other
_LARGE_BUFFER = 1 << 15  # bytes; such an array is sent from where it lies
_THREADS_PER_PROCESS = 4
_MIN_BATCHES = 3  # for fewer, forking is not worth its time
_OVERLAPPED = 2  # batches in one process, if they use its threads: while one waits, the other keeps them busy
_BATCHES_PER_LINK = 2  # in flight; each takes some megabytes
_SPARE_FILES = 64
_MAX_BUFFERS = 31
_SIZES = struct.Struct(f"{_MAX_BUFFERS + 1}q")
_Links = SimpleQueue[socket.socket]


class _Process(NamedTuple):
    threads: int
    links: list[socket.socket]  # one for each item that it works on at once


def _send(link: socket.socket, message: object) -> None:
    buffers: list[memoryview] = []

    def is_copied(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _LARGE_BUFFER or len(buffers) == _MAX_BUFFERS:
            return True
        buffers.append(buffer.raw())
        return False

    text = pickle.dumps(message, 5, buffer_callback=is_copied)
    sizes = [buffer.nbytes for buffer in buffers] + [0] * (_MAX_BUFFERS - len(buffers))
    link.sendall(_SIZES.pack(len(text), *sizes) + text)
    for buffer in buffers:
        link.sendall(buffer)


def _read(link: socket.socket, size: int) -> memoryview:
    whole = rest = np.empty(size, np.uint8).data
    while len(rest):
        if not (count := link.recv_into(rest, len(rest), socket.MSG_WAITALL)):
            raise EOFError
        rest = rest[count:]
    return whole


def _receive(link: socket.socket) -> Any:
    text, *buffers = (_read(link, size) for size in _SIZES.unpack(_read(link, _SIZES.size)) if size)
    return pickle.loads(text, buffers=buffers)


def _serve(link: socket.socket, job: Callable[[Any], Any]) -> NoReturn:
    try:
        while True:
            item = _receive(link)
            reply: tuple[Any, Exception | None]
            try:
                reply = job(item), None
            except Exception as error:
                reply = None, error
            _send(link, reply)
            del item, reply
    finally:
        os._exit(1)


def _work(process: _Process, lifeline: int, job: Callable[[Workers, Any], Any]) -> NoReturn:
    """Serve until the parent closes its end of the lifeline, which it also does by dying."""
    try:
        _close_all_but({lifeline, *(link.fileno() for link in process.links)})
        with thread_workers(process.threads) as workers:
            for link in process.links:
                threading.Thread(target=_serve, args=(link, partial(job, workers)), daemon=True).start()
            os.read(lifeline, 1)
    finally:
        os._exit(0)


def _close_all_but(kept: set[int]) -> None:
    """Or a pipe that the parent closes would stay open."""
    for name in os.listdir("/proc/self/fd"):
        if int(name) > sys.__stderr__.fileno() and int(name) not in kept:  # type: ignore[union-attr]
            with suppress(OSError):
                os.close(int(name))


def _start_team(team: list[_Process], lifeline: int, job: Callable[[Workers, Any], Any]) -> NoReturn:
    """This process forks the workers, so that the parent can go on meanwhile."""
    try:
        gc.freeze()  # collecting would copy the parent's pages, and close files a second time
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        for number in (signal.SIGTERM, signal.SIGHUP):
            if callable(signal.getsignal(number)):
                signal.signal(number, signal.SIG_DFL)
        for process in team:
            if not os.fork():
                _work(process, lifeline, job)
        _close_all_but(set())
        for _ in team:
            os.wait()
    finally:
        os._exit(0)


def _call(idle: _Links, held: list[Any]) -> Any:
    """The item is taken out of its list, so that it is freed once it is sent."""
    link = idle.get()
    try:
        _send(link, held.pop())
        result, error = _receive(link)
    except (EOFError, OSError) as lost:
        raise GidxError("A worker process was stopped, perhaps for lack of memory. Give fewer `threads`.") from lost
    finally:
        idle.put(link)
    if error:
        raise error
    return result


def _fork_team(job: Callable[[Workers, Any], Any], shares: list[int], is_parallel: bool, stack: ExitStack) -> _Links:
    """`shares` has the threads of each process."""
    team = [_Process(threads, []) for threads in shares]
    idle = _Links()
    for turn in range(_OVERLAPPED if is_parallel else max(shares)):  # so that the first items go to different ones
        for process in team:
            if is_parallel or turn < process.threads:
                own, theirs = socket.socketpair()
                process.links.append(theirs)
                idle.put(stack.enter_context(own))
    their_lifeline, lifeline = os.pipe()
    stack.callback(os.close, lifeline)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of threads, which only read meanwhile
        starter = os.fork()
    if not starter:
        _start_team(team, their_lifeline, job)
    os.close(their_lifeline)
    for link in chain.from_iterable(process.links for process in team):
        link.close()
    threading.Thread(target=_reap, args=(starter,), daemon=True).start()
    return idle


def _reap(process: int) -> None:
    with suppress(ChildProcessError):
        os.waitpid(process, 0)


def may_fork(workers: Workers) -> bool:
    """Only on Linux: the libraries of macOS do not survive a fork."""
    is_wanted = workers.may_fork and workers.count >= _MIN_THREADS and not workers.cluster
    if not (is_wanted and sys.platform == "linux" and os.path.isdir("/proc/self/fd")):
        return False
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return most_files < 0 or most_files > _SPARE_FILES + 2 * workers.count


def map_batches(
    job: Callable[[Workers, Item], Result], batches: Iterable[Item], workers: Workers, is_parallel: bool
) -> Generator[Result, None, None]:
    """Like `map`, in worker processes if there are enough threads and batches. No other job may be running.

    The job is given the threads of the process that it runs in. `is_parallel` says that it uses them.
    """
    batches = iter(batches)
    most = -(-workers.count // _THREADS_PER_PROCESS)
    first = list(islice(batches, max(most if is_parallel else 0, _MIN_BATCHES))) if may_fork(workers) else []
    count = min(len(first), most) if is_parallel else most
    is_worth_forking = len(first) >= _MIN_BATCHES
    batches = put_back(first, batches)
    with ExitStack() as stack:
        idle = None
        if is_worth_forking:
            with suppress(OSError):  # a limit on processes or memory leaves the threads
                idle = _fork_team(job, [(workers.count + i) // count for i in range(count)], is_parallel, stack)
        if idle:
            senders = stack.enter_context(thread_workers(idle.qsize()))
            senders.jobs_per_worker = _BATCHES_PER_LINK
            yield from senders.map(partial(_call, idle), ([batch] for batch in batches))
        else:
            yield from (workers.overlap if is_parallel else workers.map)(partial(job, workers), batches)
