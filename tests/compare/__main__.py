"""Usage: PYTHONPATH=tests python3 -m compare FEED... [--every N] [--files DIR]

Makes a matching file and a near miss for each body and logical signature, and where they fit, the
same as a macro, a PDF stream, a script and compressed Flash. It scans them with sigsift and with
`clamscan --allmatch`, and sorts every difference by its cause. It fails if a difference has no
known cause, or if sigsift finds less than 99.5% of what clamscan does, in all or in any form.
"""
import argparse
import io
import os
import re
import subprocess
import sys
import tarfile
import tempfile
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from compare.causes import Difference, explain
from compare.samples import CannotMake, Signature, read_signatures, samples_for
from harness import json_lines, sigsift

# clamscan's time for each file grows with its database, so it gets one batch of signatures at a
# time. sigsift loads the whole feed, and only its hits within each batch are compared.
BATCH = 500

Hits = dict[tuple[str, str], dict]


def feed_files(paths: list[Path], scratch: Path) -> list[Path]:
    files = [file for path in paths for file in (sorted(path.iterdir()) if path.is_dir() else [path])]
    for container in [file for file in files if file.suffix in (".cvd", ".cld")]:
        with tarfile.open(fileobj=io.BytesIO(container.read_bytes()[512:])) as archive:
            for member in archive:
                files.append(scratch / Path(member.name).name)
                files[-1].write_bytes(archive.extractfile(member).read())
    return files


def write_samples(signatures: list[Signature], folder: Path) -> Counter:
    made = Counter()
    for number, signature in enumerate(signatures):
        try:
            samples = samples_for(signature)
        except CannotMake:
            continue
        (folder / str(number // BATCH)).mkdir(parents=True, exist_ok=True)
        for kind, data in samples.items():
            (folder / str(number // BATCH) / f"{number}.{kind}").write_bytes(data)
        made[signature.source] += 1
    return made


def our_hits(feeds: list[Path], signatures: list[Signature], folder: Path) -> Hits:
    result = sigsift("scan", "--json", *[f"--signatures={feed}" for feed in feeds], folder, timeout=None)
    in_batch = {(str(number // BATCH), signature.name) for number, signature in enumerate(signatures)}
    return {(line["path"], hit["signature"]): hit for line in json_lines(result.stdout) for hit in line["hits"]
            if (Path(line["path"]).parent.name, hit["signature"]) in in_batch}


def their_hits(allow_lists: list[Path], signatures: list[Signature], folder: Path) -> set[tuple[str, str]]:
    def scan_batch(batch: Path) -> list[tuple[str, str]]:
        with tempfile.TemporaryDirectory() as database:
            for signature in signatures[int(batch.name) * BATCH:][:BATCH]:
                with Path(database, signature.source).open("a", encoding="latin-1") as file:
                    file.write(signature.line + "\n")
            options = [f"--database={path}" for path in [*allow_lists, database]]
            result = subprocess.run(["clamscan", "--allmatch", "--infected", "--no-summary", *options, batch], capture_output=True, text=True, errors="replace")
        if result.returncode > 1 and not result.stdout:
            sys.exit(result.stderr)
        return re.findall(r"^(.*): (.*?)(?:\.UNOFFICIAL)? FOUND$", result.stdout, re.MULTILINE)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return {hit for hits in pool.map(scan_batch, folder.iterdir()) for hit in hits}


def check_loading(feeds: list[Path]) -> dict[str, str]:
    """Prints how much of each file loads, and returns the reason for each skipped signature."""
    result = sigsift("check", "--verbose", *feeds, timeout=None)
    for name, loaded, skipped in re.findall(r"^(.*): (\d+) loaded(?:, (\d+) skipped)?$", result.stdout, re.MULTILINE):
        total = int(loaded) + int(skipped or 0)
        print(f"{Path(name).name}: {loaded} of {total} signatures load ({int(loaded) / total:.2%})")
    return dict(re.findall(r": skipped: (.*): (.*)$", result.stderr, re.MULTILINE))


def report(ours: Hits, theirs: set, by_name: dict[str, Signature], skipped: dict[str, str]) -> bool:
    causes = defaultdict(list)
    for path, name in sorted(set(ours) ^ theirs):
        difference = Difference(Path(path), name, by_name.get(name), ours.get((path, name)), skipped.get(name[:80]))
        causes["only sigsift" if difference.our_hit else "only clamscan", explain(difference)].append(f"{name} in {path}")
    their_counts, our_counts, shared = (Counter(form for path, _ in hits for form in ("all", path.split(".")[-2])) for hits in (theirs, ours, theirs & set(ours)))
    for form, count in their_counts.most_common():
        print(f"{form}: sigsift has {shared[form]} of clamscan's {count} hits ({shared[form] / count:.2%}), and {our_counts[form] - shared[form]} more")
    for (side, cause), examples in sorted(causes.items(), key=str):
        print(f"{len(examples):6} {side}: {cause or 'UNEXPLAINED'}")
        for example in examples[:1 if cause else 40]:
            print(f"         {example}")
    return all(shared[form] >= 0.995 * count for form, count in their_counts.items()) and all(cause for _, cause in causes)


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__.removeprefix("Usage: "))
    parser.add_argument("feeds", nargs="+", type=Path, help="ClamAV signature files or folders")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="make files for only every Nth signature")
    parser.add_argument("--files", type=Path, metavar="DIR", help="keep the files in this new folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.files or Path(scratch, "files")).resolve()
        files = feed_files(options.feeds, Path(scratch))
        signatures = [signature for file in files if file.suffix in (".ndb", ".ldb") for signature in read_signatures(file)][::options.every]
        skipped = check_loading(options.feeds)
        made = write_samples(signatures, folder)
        print("made a match and a near miss for", ", ".join(f"{count} of {name}" for name, count in made.items()), flush=True)
        ours = our_hits(options.feeds, signatures, folder)
        theirs = their_hits([file for file in files if file.suffix in (".ign2", ".fp", ".sfp")], signatures, folder)
        return 0 if report(ours, theirs, {signature.name: signature for signature in signatures}, skipped) else 1


if __name__ == "__main__":
    sys.exit(main())
