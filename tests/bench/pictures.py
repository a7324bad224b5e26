"""How the search for patches grows with a picture's pixels, and with the number of patches."""
import itertools
from typing import Iterator

from bench import Inputs, Row, best_in_turns
from bench.against_clamd import scan_tree
from harness import Daemon
from harness.pictures import patch_signatures, saved, speckled

COLOURS = list(itertools.product((0, 85, 170, 255), repeat=3))
SIDE = 32


def patches_in_pictures(inputs: Inputs) -> Iterator[Row]:
    patches = {f"P{number}": speckled(SIDE, SIDE, COLOURS, number) for number in range(1000)}
    files = []
    for side in (1000, 2000, 4000):
        picture = speckled(side, side, COLOURS, len(patches))
        picture.paste(patches["P0"], (side - SIDE, side - SIDE))
        files.append(inputs.scratch / f"{side}.png")
        files[-1].write_bytes(saved(picture, "PNG"))

    def daemon_with(count: int) -> Daemon:
        (signatures := inputs.scratch / f"patches-{count}.yaml").write_text(patch_signatures(dict(itertools.islice(patches.items(), count))))
        return Daemon(inputs.scratch / f"patches-{count}", signatures=[signatures], threads=1)

    with daemon_with(1) as one, daemon_with(1000) as many:
        scans = [*((one, file) for file in files), (many, files[-1])]
        outcomes = best_in_turns(5, *(lambda daemon=daemon, file=file: scan_tree(daemon.socket, file) for daemon, file in scans))
    assert all(hits for _, hits in outcomes)
    *by_size, with_many = (seconds * 1000 for seconds, _ in outcomes)
    yield Row(f"One patch of {SIDE} by {SIDE}, in PNGs of 1, 4 and 16 million pixels", ", ".join(f"{ms:.0f}" for ms in by_size) + " ms")
    yield Row("1,000 such patches, in the largest", f"{with_many:.0f} ms", f"one patch {by_size[-1]:.0f} ms", by_size[-1] / with_many, is_charted=False)
