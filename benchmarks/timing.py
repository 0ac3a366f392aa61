"""One side of a benchmark, timed in a process of its own."""

import contextlib
import io
import multiprocessing
import statistics
import time
import tracemalloc
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

# Called before each repeat, untimed, to build fresh operands. It returns the work to time.
Side = Callable[[], Callable[[], Any]]


@dataclass(frozen=True)
class Race:
    """Our side beside a peer's. `verdict` sees both answers: "" if they agree, or what is wrong."""

    name: str
    peer: str
    ours: Side
    theirs: Side
    verdict: Callable[[Any, Any], str]
    calls: int = 1


@dataclass(frozen=True)
class Growth:
    """Our side alone, at several sizes."""

    name: str
    sides: dict[str, Side]


class Result(NamedTuple):
    """The median time, or why there is none."""

    seconds: float = float("nan")
    answer: Any = None
    megabytes: float = float("nan")
    failure: str = ""


def measure(side: Side, timeout: float, *, memory: bool = False) -> Result:
    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("spawn").Process(target=_serve, args=(side, memory, sender))
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(timeout) else Result(failure=f"over {timeout:g} s")
    except EOFError:
        return Result(failure="crashed")
    finally:
        child.kill()
        child.join()


def _serve(side: Side, memory: bool, sender: Connection) -> None:
    warnings.simplefilter("ignore")
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            sender.send(_repeat(side, memory))
    except ImportError:
        sender.send(Result(failure="missing"))
    except Exception as error:
        sender.send(Result(failure=f"failed ({type(error).__name__})"))


def _repeat(side: Side, memory: bool) -> Result:
    """At least five repeats and half a second's worth, unless that takes over ten seconds."""
    times: list[float] = []
    while (len(times) < 5 and sum(times) < 10) or (sum(times) < 0.5 and len(times) < 200):
        work = side()
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    if not memory:
        return Result(statistics.median(times), answer)
    work = side()
    tracemalloc.start()
    work()
    return Result(statistics.median(times), None, tracemalloc.get_traced_memory()[1] / 1e6)
