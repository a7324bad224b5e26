"""The benchmarks. Each row is measured beside its peer, in the same run and on the same input."""
from dataclasses import dataclass
from pathlib import Path
from typing import Optional


@dataclass
class Inputs:
    feed: Path
    corpus: Path
    documents: Path
    yara: Path
    scratch: Path
    is_quick: bool


@dataclass
class Row:
    work: str
    ours: str
    peer: str = ""
    ratio: Optional[float] = None  # Above 1 is in our favour.
    target: Optional[float] = None

    def __str__(self) -> str:
        ratio = f"{self.ratio:.2f}x" if self.ratio else ""
        target = f"{self.target:g}x" + (", MISSED" if self.ratio < self.target else "") if self.target else ""
        return f"| {self.work} | {self.ours} | {self.peer} | {ratio} | {target} |"
