"""./run bench [--feed DIR] [--corpus DIR] [--documents DIR] [--yara DIR] [--quick] [--chart FILE] [GROUP]...

Prints a Markdown table. Without --feed or --yara it makes up signatures, without --corpus it takes
programs and scripts from /usr, and without --documents it wraps those.
"""
import argparse
import os
import tempfile
from pathlib import Path

from bench import Inputs, against_clamd, against_hyperscan, against_yara, blocking, hostile, made_up, pictures, watching
from bench.chart import draw_chart
from bench.planting import copied, plant

GROUPS = {
    "literals": against_hyperscan.whole_set,
    "sizes": against_hyperscan.other_sets,
    "feed": against_clamd.whole_feed,
    "documents": against_clamd.documents,
    "yara": against_yara.yara_rules,
    "pictures": pictures.patches_in_pictures,
    "streams": against_clamd.streams,
    "archive": against_clamd.one_archive,
    "client": against_clamd.one_small_file,
    "start": against_clamd.start_and_memory,
    "files": watching.small_files,
    "watch": watching.latency_and_memory,
    "block": blocking.blocking,
    "hostile": hostile.against_the_matcher,
    "parsers": hostile.against_the_parsers,
    "rules": hostile.against_yara_rules,
}


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument("--feed", type=Path, metavar="DIR", help="a folder of ClamAV signature files")
    parser.add_argument("--corpus", type=Path, metavar="DIR", help="harmless files, in a folder for each type")
    parser.add_argument("--documents", type=Path, metavar="DIR", help="harmless documents, mails and archives")
    parser.add_argument("--yara", type=Path, metavar="DIR", help="a folder of YARA rules")
    parser.add_argument("--quick", action="store_true", help="use a tenth of the largest inputs")
    parser.add_argument("--chart", type=Path, metavar="FILE", help="also draw the ratios, as SVG")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(GROUPS):
        parser.error(f"there is no group {unknown.pop()}; choose from {', '.join(GROUPS)}")

    with tempfile.TemporaryDirectory(prefix="sigsift-bench-", dir="/tmp") as folder:
        scratch = Path(folder)
        corpus = copied(options.corpus, scratch / "corpus") if options.corpus else made_up.corpus(scratch / "corpus")
        feed = copied(options.feed, scratch / "feed") if options.feed else made_up.feed(scratch / "feed")
        documents = copied(options.documents, scratch / "documents") if options.documents else made_up.documents(scratch / "documents", corpus)
        yara = copied(options.yara, scratch / "yara") if options.yara else made_up.yara_rules(scratch / "yara")
        inputs = Inputs(feed, corpus, documents, yara, plant(feed, corpus, documents, yara), scratch, options.quick)
        os.sync()
        print("| Work | sigsift | Peer | Ratio |\n|---|---|---|---|")
        rows = []
        for name in options.groups or GROUPS:
            for row in GROUPS[name](inputs):
                print(row, flush=True)
                rows.append(row)
    if options.chart:
        options.chart.write_text(draw_chart(rows))


if __name__ == "__main__":
    main()
