"""Finds out why only one of the two scanners has a hit."""
from dataclasses import dataclass
from pathlib import Path
from typing import Optional

from compare.samples import Signature


@dataclass
class Difference:
    path: Path
    signature: Optional[Signature]
    our_hit: Optional[dict]
    skip_reason: Optional[str]


def explain(difference: Difference) -> Optional[str]:
    if difference.skip_reason:
        return f"sigsift skips the signature: {difference.skip_reason}"
    return None
