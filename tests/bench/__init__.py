"""The benchmarks. Each row is measured beside its peer, in the same run and on the same input."""
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable, Optional


@dataclass
class Inputs:
    feed: Path
    corpus: Path
    documents: Path
    yara: Path
    planted: set[bytes]  # The files with a marker, which the feed and the YARA rules find.
    scratch: Path
    is_quick: bool

    def check_hits(self, tree: Path, ours: set[bytes], theirs: set[bytes]) -> None:
        planted = {path for path in self.planted if path.startswith(bytes(tree) + b"/")}
        assert planted and planted <= ours, planted - ours
        assert ours == theirs, ours ^ theirs


@dataclass
class Row:
    work: str
    ours: str
    peer: str = ""
    ratio: Optional[float] = None  # Above 1 is in our favour.
    is_charted: bool = True

    def __str__(self) -> str:
        return f"| {self.work} | {self.ours} | {self.peer} | {f'{self.ratio:.2f}x' if self.ratio else ''} |"


def timed(action: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = action()
    return time.perf_counter() - started, result


def best_in_turns(rounds: int, *actions: Callable[[], Any]) -> list[tuple[float, Any]]:
    """Runs each equally often, and in turns, so that a drift in the machine's speed touches all."""
    runs = [[timed(action) for action in actions] for _ in range(rounds)]
    return [min(outcomes, key=lambda outcome: outcome[0]) for outcomes in zip(*runs)]
