"""Finds out why only one of the two scanners has a hit, from what clamscan made of the file."""
import dataclasses
import re
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Optional

from compare.samples import Signature
from harness import sigsift


@dataclass
class Difference:
    path: Path
    name: str
    signature: Optional[Signature]
    our_hit: Optional[dict]
    skip_reason: Optional[str]


@dataclass
class ClamscanView:
    is_hit: bool
    saw_archive: bool
    made: dict[str, bytes]  # Its temporary files, by name.


def look_with_clamscan(path: Path, signature: Signature) -> ClamscanView:
    with tempfile.TemporaryDirectory() as scratch:
        database, temporary = Path(scratch, signature.source), Path(scratch, "temporary")
        database.write_text(signature.line + "\n", "latin-1")
        temporary.mkdir()
        result = subprocess.run(["clamscan", "--debug", "--allmatch", "--leave-temps", f"--tempdir={temporary}", "-d", database, path],
                                capture_output=True, text=True, errors="replace")
        made = {file.name: file.read_bytes() for file in temporary.rglob("*") if file.is_file()}
    return ClamscanView(result.returncode == 1, bool(re.search(r"(Recognized|for file type) (TAR|ZIP)", result.stderr)), made)


def fixed_runs(signature: Signature) -> list[bytes]:
    bodies = [re.sub(r"\(.*?\)|\{.*?\}|\[.*?\]|.\?|\?.", " ", part.partition("::")[0].rpartition(":")[2]) for part in signature.parts if "/" not in part]
    return [bytes.fromhex(run) for body in bodies for run in re.findall(r"(?:[0-9a-fA-F]{2})+", body)]


def is_malformed(signature: Signature) -> bool:
    with tempfile.NamedTemporaryFile("w", encoding="latin-1", suffix=signature.source) as file:
        print(signature.line, file=file, flush=True)
        return "line skipped" in sigsift("check", file.name).stderr


def why_only_theirs(signature: Signature, seen: ClamscanView) -> Optional[str]:
    if is_malformed(signature):
        return "the line is malformed, and sigsift warns of it where clamscan guesses"
    runs = fixed_runs(signature)
    if "jscript.encode" in seen.made.get("nocomment.html", b"").decode("latin-1"):
        return "clamscan adds to its view for JScript.Encode"
    if "nocomment.html" in seen.made and not all(run.isascii() for run in runs):
        return "clamscan's HTML views move or drop bytes outside ASCII"
    return None


def why_only_ours(difference: Difference, seen: ClamscanView) -> Optional[str]:
    signature, view = difference.signature, difference.our_hit.get("view")
    if not view and signature.target == 0 and "nocomment.html" in seen.made:
        return "clamscan does not scan the raw bytes of HTML"
    if view and "nocomment.html" in seen.made and not difference.path.read_bytes().isascii():
        return "clamscan's HTML views move or drop bytes outside ASCII"
    if signature.target and seen.saw_archive:
        return "clamscan takes the file for an archive, and not for the signature's target"
    if view and difference.our_hit.get("member", "").endswith("(source)"):
        return "clamscan makes no views of a macro's source"
    if seen.made and not any(all(run in data for run in fixed_runs(signature)) for data in seen.made.values()) and (view or "member" in difference.our_hit):
        return "what clamscan decodes or normalises lacks these bytes"
    anywhere = dataclasses.replace(signature, line=re.sub(r"EOF-\d+", "*", signature.line))
    if anywhere != signature and look_with_clamscan(difference.path, anywhere).is_hit:
        return "clamscan finds the pattern, but not at the EOF offset where it lies"
    return None


def explain(difference: Difference) -> Optional[str]:
    if difference.skip_reason:
        return f"sigsift skips the signature: {difference.skip_reason}"
    if not difference.signature:
        return "it is one of clamscan's heuristics" if difference.name.startswith("Heuristics.") else None
    seen = look_with_clamscan(difference.path, difference.signature)
    return why_only_ours(difference, seen) if difference.our_hit else why_only_theirs(difference.signature, seen)
