"""Files that two programs read in two ways, and content that lies where one of them does not look."""
import base64
import gzip
import hashlib
import io
import struct
import tarfile
import zlib

from harness import HARMLESS, NOISE, PAYLOAD
from harness.archives import binhex, lha, szdd, zip_of
from harness.containers import made_by, piped, tarred, zipped
from harness.disks import dynamic_vhd, fat, udf, with_mbr, without_iso
from harness.documents import chm, flash, onenote
from harness.office import compound
from harness.pdf import deflated, pdf, stream
from harness.programs import nsis, upx_pe


def check_both_ways(check_verdicts, forms):
    check_verdicts({name: make(PAYLOAD) for name, make in forms.items()}, "infected")
    check_verdicts({name: make(HARMLESS) for name, make in forms.items()}, "clean")


def put(data, at, piece):
    return data[:at] + piece + data[at + len(piece):]


def raw_deflate(data):
    return zlib.compress(data)[2:-4]


def test_a_zip_entry_that_its_directory_belittles(check_verdicts):
    def listed_as(name, packed_size, sound):
        at = sound.rindex(b"PK\1\2")
        return sound[:at + 20] + struct.pack("<II", packed_size, 0) + sound[at + 28:at + 46] + name + sound[at + 48:]

    stored_block = b"PK\0\xb4\xff" + b"." * 0x4B
    check_both_ways(check_verdicts, {
        "as a folder": lambda data: listed_as(b"d/", 2, zip_of("aa", data, 8, raw_deflate(data))),
        "as empty, before data that starts with PK": lambda data: listed_as(b"aa", 0, zip_of("aa", data, 8, stored_block + raw_deflate(data), 8)),
    })


def tar_header(name, size=0, kind=b"0"):
    header = bytearray(tarred({"a": b""}, form=tarfile.USTAR_FORMAT)[:512])
    header[:len(name)], header[124:136], header[148:157] = name, b"%011o\0" % size, b" " * 8 + kind
    header[148:156] = b"%06o\0 " % sum(header)
    return bytes(header)


def test_a_file_that_is_of_two_formats(check_verdicts):
    partition = struct.pack("<4xB3xII", 0x83, 1, 1) + bytes(48) + b"\x55\xaa\n"
    check_both_ways(check_verdicts, {
        "tar and PDF": lambda data: tar_header(b"%PDF-1.7\n") + bytes(1024) + pdf(deflated(data))[9:],
        "zip and PDF": lambda data: zip_of("a", NOISE[:700], 0, NOISE[:700]) + pdf(deflated(data)),
        "disk and PDF": lambda data: b"%PDF-1.7\n%".ljust(446) + partition + pdf(deflated(data))[9:],
        "tar and gzip": lambda data: tar_header(b"\x1f\x8b\x08\x04\0\0\0\0\0\3" + struct.pack("<H", 1524)) + bytes(1024) + gzip.compress(data)[10:],
    })
    check_verdicts({name: tarred({name: HARMLESS}) for name in ["BZh91AY&SY", "%PDF-1.7", "!<arch>\n", "MSCF", "ITSF", "xar!", "070701.txt", "LZIP", "{\\rtf", "CWS", "From a"]}, "clean")


def test_what_gzip_or_python_reads(check_verdicts):
    middle = PAYLOAD.index(b"marker")
    check_both_ways(check_verdicts, {
        "old magic": lambda data: b"\x1f\x9e" + gzip.compress(data)[2:],
        "zeros between the halves": lambda data: gzip.compress(data[:middle]) + b"\0" + gzip.compress(data[middle:]),
        "a PDF after zeros": lambda data: gzip.compress(b"a" * 2000) + b"\0" + gzip.compress(pdf(deflated(data))),
        "many padded streams": lambda data: (gzip.compress(b"a") + bytes(400)) * 100 + gzip.compress(data),
    })


def test_what_the_records_of_a_tar_pass_over(check_verdicts):
    def entry(data, kind=b"0"):
        return tar_header(b"a", len(data), kind) + data + bytes(-len(data) % 512)

    def behind(*records):
        text = b"".join(b"%03d %s\n" % (len(record) + 5, record) for record in records)
        return lambda data: entry(text, b"x") + entry(gzip.compress(data[300:400])) + bytes(1024)

    check_both_ways(check_verdicts, {
        "Solaris holes": behind(b"SUN.holesdata= 0 1"),
        "GNU map": behind(b"GNU.sparse.map=0,1"),
        "GNU offsets": behind(b"GNU.sparse.offset=0", b"GNU.sparse.numbytes=1"),
        "smaller size": behind(b"size=1"),
        "ACL": lambda data: entry(b"a") + entry(gzip.compress(data), b"A") + entry(b"b") + bytes(1024),
        "many joined": lambda data: tarred({"a": b"a"}) * 100 + tarred({"a": gzip.compress(data)}),
    })
    unreadable = gzip.compress(b"")[:10] + b"\xff" * 9
    check_verdicts({"smaller size": entry(b"011 size=0\n", b"x") + entry(unreadable) + bytes(1024),
                    "ACL": entry(b"a") + entry(unreadable, b"A") + entry(b"b") + bytes(1024)}, "incomplete", "damaged")


def test_objects_within_a_stream_that_feigns_a_pdf(check_verdicts):
    check_both_ways(check_verdicts, {
        "behind a filter": lambda data: pdf(stream(b">%PDF-\n9 0 obj" + deflated(data) + b"endobj", b"/Filter/ASCIIHexDecode")),
        "in stored blocks": lambda data: pdf(stream(zlib.compress(pdf(deflated(data), stream(bytes(70_000))), 0), b"/Filter/FlateDecode")),
    })


def test_an_archive_behind_another_file(check_verdicts):
    volume = fat({"a": b"a"})
    hosts = {"PDF": pdf(deflated(b"a")), "compound file": compound({"a": b"a"}), "Flash": b"CWS\x08\x09\0\0\0" + zlib.compress(b"a"),
             "FAT": volume, "VHD": dynamic_vhd(with_mbr(volume), 1 << 22), "UDF": without_iso(udf({"a": b"a"})), "CHM": chm({"/a.htm": b"a"}),
             "OneNote": onenote(b"a"), "ActiveMime": b"ActiveMime".ljust(30, b"\0") + b"\4".ljust(20, b"\0") + zlib.compress(b"a"),
             "BinHex without its end": binhex("a", b"words " * 9).rstrip()[:-1] + b"\n",
             "cabinet that overstates its size": put(made_by("gcab -c ../out a", {"a": b"a"}), 8, struct.pack("<I", 1 << 24)),
             **{form: made_by(f"bsdtar --format {form} -cf ../out a", {"a": b"a"}) for form in ("xar", "iso9660")}}
    guests = {"7z": lambda data: made_by("7z a ../out.7z a", {"a": data}), "padded zip": lambda data: zipped({"a": data}) + bytes(70_000)}
    check_both_ways(check_verdicts, {f"{guest} behind {host}": lambda data, before=before, make=make: before + make(data)
                                     for host, before in hosts.items() for guest, make in guests.items()})


def test_a_zip_in_a_field_that_is_skipped(check_verdicts):
    def counted(code, data):
        return struct.pack(code, len(data)) + data

    check_both_ways(check_verdicts, {
        "gzip": lambda data: b"\x1f\x8b\x08\x04\0\0\0\0\0\3" + counted("<H", zipped({"a": data})) + gzip.compress(b"a")[10:],
        "zstd": lambda data: b"\x50\x2a\x4d\x18" + counted("<I", zipped({"a": data})) + piped("zstd", b"a"),
    })


def test_what_cannot_be_read_within_a_second_format_is_incomplete(check_verdicts):
    unreadable = made_by("7z a -m0=Deflate64 ../out.7z a", {"a": PAYLOAD})
    image = made_by("genisoimage -o ../out .", {"a.7z": unreadable})
    check_verdicts({"behind a compound file": compound({"a": b"a"}) + unreadable, "in an ISO that starts as SZDD": szdd(b"a")[:14] + image[14:]},
                   "incomplete", "7z")


def test_a_second_format_that_is_damaged_is_incomplete(check_verdicts):
    image = made_by("genisoimage -no-pad -o ../out .", {"a": NOISE[:50_000]})
    as_gzip = tar_header(b"\x1f\x8b\x08\x04\0\0\0\0\0\3" + struct.pack("<H", 1524)) + bytes(1024)
    check_verdicts({
        "gzip in a tar's header": as_gzip + b"\xff" * 9,
        "ar in a tar's name": tar_header(b"!<arch>\n" + b"a".ljust(48) + b"4         `\n") + bytes(1024),
        "ISO that starts as SZDD": szdd(b"a")[:14] + image[14:-9000],
        "ISO that starts as a tar": tar_header(b"a") + image[512:-9000],
    }, "incomplete", "damaged")


def test_archives_that_start_with_a_pdf(scan_each, check_verdicts):
    def with_empty_password(*objects):
        return made_by('qpdf --encrypt "" owner 256 -- in.pdf ../out', {"in.pdf": pdf(*objects)})

    members = {"a.pdf": with_empty_password(*(deflated(NOISE[at:][:3000]) for at in range(0, 90_000, 3000))), "b.pdf": pdf(*[b"<</A 1>>"] * 40)}
    lines = ["zip ../out.zip *", "zip -0 ../out.zip *", "7z a -mx0 ../out.7z *", "ls | cpio -o -H newc > ../out", "zstd -1 a.pdf -o ../out"]
    check_verdicts({line: made_by(line, members) for line in lines}, "clean")
    (line,) = scan_each({"": made_by("zip -0 ../out.zip *", {"a.pdf": pdf(deflated(PAYLOAD))})}).values()
    assert line["hits"][0]["member"] == "a.pdf/object 4"


def test_a_pdf_behind_an_archive_must_be_readable(check_verdicts):
    harmless = pdf(deflated(b"a"))
    archives = {"zip": zip_of("a", b"a", 0, b"a"), "zip of a PDF": zip_of("a", harmless, 0, harmless), "gzip of a PDF": gzip.compress(harmless, 0),
                "tar named so": tar_header(b"%PDF-1.7\n") + bytes(1024),
                **{line: made_by(line, {"a": harmless}) for line in ["7z a -mx0 ../out.7z a", "ls | cpio -o -H newc > ../out", "gcab -c ../out a"]}}
    locked = made_by("qpdf --encrypt user owner 256 -- in.pdf ../out", {"in.pdf": pdf(deflated(PAYLOAD))})
    for document, reason in [(locked, "encrypted"), (pdf(stream(zlib.compress(PAYLOAD), b"/Filter/Odd")), "unknown filter")]:
        check_verdicts({name: archive + document for name, archive in archives.items()}, "incomplete", reason)
        check_verdicts({name: archive + document[9:] for name, archive in archives.items() if name != "zip"}, "incomplete", reason)
    check_verdicts({"in a field of gzip": b"\x1f\x8b\x08\x04\0\0\0\0\0\3" + struct.pack("<H", len(locked)) + locked + gzip.compress(b"a")[10:],
                    "from a member's name on": zip_of("%PDF-1.7\n", locked[9:], 0, locked[9:])}, "incomplete", "encrypted")
    check_verdicts({name: archive + harmless for name, archive in archives.items()}, "clean")


def test_nested_pdfs_are_each_read_once(scan):
    nested = pdf(deflated(HARMLESS))
    for _ in range(30):
        nested = pdf(stream(b" " + nested))
    assert scan(nested, members=100)["verdict"] == "clean"


def test_what_a_disk_holds_out_of_sight(check_verdicts):
    def named_dot(data):
        image = fat({"payload-long.gz": gzip.compress(data)})
        return put(image, image.index("paylo".encode("utf-16le")), b".\0\0\0")

    check_both_ways(check_verdicts, {
        "before the first partition": lambda data: put(with_mbr(fat({"a": b"a"})), 1024, gzip.compress(data)),
        "a long name that is a dot": named_dot,
        "a folder that is named so": lambda data: fat({"DIR/P.GZ": gzip.compress(data)}).replace(b"DIR        ", b".          "),
    })
    image = fat({"DIR/P.GZ": gzip.compress(PAYLOAD)})
    check_verdicts({"": image[:image.index(b"P       GZ ") // 512 * 512]}, "incomplete", "cut short")


def test_what_libarchive_leaves_out_of_an_iso(check_verdicts):
    def sharing_its_start(data):
        image = made_by("genisoimage -o ../out .", {"A": b"a", "B": gzip.compress(data)})
        a, b = (image.index(b"\4%s.;1" % name) - 30 for name in (b"A", b"B"))
        return put(image, a, image[b:b + 8])

    check_both_ways(check_verdicts, {
        "a longer file at the same start": sharing_its_start,
        "a boot image": lambda data: made_by("genisoimage -b boot -no-emul-boot -hide boot -o ../out .", {"a": b"a", "boot": gzip.compress(data).ljust(2048, b"\0")}),
        **{f"a boot image that is larger than it says {options}": lambda data, options=options: made_by(
            f"genisoimage {options} -b boot -no-emul-boot -boot-load-size 4 -hide boot -o ../out .",
            {"a": b"a", "boot": fat({"n": NOISE, "a": gzip.compress(data)}), "z": zipped({"n": NOISE})}) for options in ("", "-udf", "-J")},
        "a file without a name": lambda data: made_by("genisoimage -hide b -o ../out .", {"a": b"a", "b": zipped({"a": data}), "c": b"c"}),
        "before the volume": lambda data: put(made_by("genisoimage -o ../out .", {"a": b"a"}), 5000, gzip.compress(data)),
    })


def test_scraps_in_an_iso_are_no_damage(check_verdicts):
    in_pieces = zipped({"a.7z": made_by("7z a ../out.7z a", {"a": NOISE})})
    check_verdicts({"": made_by("genisoimage -hide b -o ../out .", {"a": b"a", "b": in_pieces})}, "clean")


def test_a_boot_image_before_padding_has_its_digest(signatures, check_verdicts):
    floppy = NOISE.ljust(1440 << 10, b"\0")
    (signatures / "floppy.hdb").write_text(f"{hashlib.md5(floppy).hexdigest()}:{len(floppy)}:Floppy\n")
    check_verdicts({"": made_by("genisoimage -b boot -hide boot -o ../out .", {"boot": floppy})}, "infected")


def test_a_boot_image_that_cannot_be_read_is_incomplete(check_verdicts):
    damaged = (gzip.compress(b"")[:10] + b"\xff" * 9).ljust(2048, b"\0")
    check_verdicts({"": made_by("genisoimage -b boot -no-emul-boot -hide boot -o ../out .", {"boot": damaged})}, "incomplete", "damaged")


def test_rarer_forms_that_their_programs_accept(check_verdicts):
    def compressed_pgp(data):
        return b"\1" + raw_deflate(b"\xcb\xff" + struct.pack(">I", len(data) + 6) + b"b" + bytes(5) + data)

    def only_global_header():
        packed = io.BytesIO()
        tarfile.open(fileobj=packed, mode="w", pax_headers={"comment": "a"}).close()
        return packed.getvalue()

    check_both_ways(check_verdicts, {
        "Flash of a high version": lambda data: put(flash(b"CWS", data), 3, b"\x40"),
        "PGP after a marker": lambda data: b"\xa8\3PGP\xa3" + compressed_pgp(data),
        "PGP before a newline": lambda data: b"\xa1" + struct.pack(">H", len(compressed_pgp(data))) + compressed_pgp(data) + b"\n",
        "uuencode -m": lambda data: b"begin-base64 644 a\n" + base64.encodebytes(data) + b"====\n",
        "tar behind an empty one": lambda data: only_global_header() + tarred({"a": gzip.compress(data)}),
        "-lh4- behind a prefix": lambda data: b"\1\2junk" * 9 + lha({"a": data}, 0, b"-lh4-"),
        "UPX that understates its size": lambda data: put(upx_pe(data, 14), 0x3F0, struct.pack("<I", 16)),
    })
    check_verdicts({"": put(compound({"a": b"a" * 200}), 56, bytes(4))}, "incomplete", "readers would disagree")


def test_help_as_free_pascal_compiles_it(check_verdicts):
    def compiled(data):
        sound = chm({"/a.gz": gzip.compress(data)})
        return put(put(sound, 40, b"\x10"), sound.index(b"ITSP") + 32, b"\1")

    check_both_ways(check_verdicts, {"": compiled})


def test_a_help_page_that_only_chmlib_lists_is_incomplete(check_verdicts):
    sound = chm({"/a.htm": b"a", "/b.gz": gzip.compress(PAYLOAD)})
    check_verdicts({"": put(sound, sound.index(b"PMGL") + 4094, b"\1")}, "incomplete", "readers would disagree")


def test_an_installer_that_takes_a_file_from_within_another_is_incomplete(check_verdicts):
    packed = raw_deflate(PAYLOAD)
    sound = nsis({"a": b"head" + struct.pack("<I", len(packed) | 1 << 31) + packed, "empty": b""}, "SetCompress off\nCRCCheck off")
    extract_file = sound.index(struct.pack("<I", 20), sound.index(b"NullsoftInst"))
    check_verdicts({"": sound}, "clean")
    size_field = sound.index(b"NullsoftInst") + 16
    shorter = struct.pack("<I", struct.unpack_from("<I", sound, size_field)[0] - 4)
    check_verdicts({"within": put(sound, extract_file + 12, struct.pack("<I", 8)), "behind the end": put(sound, size_field, shorter)},
                   "incomplete", "where none starts")


def test_each_way_to_write_an_xml_document(check_verdicts):
    def document(content, prologue='<?xml version="1.0"?>'):
        return f'{prologue}<w:wordDocument xmlns:w="http://schemas.microsoft.com/office/word/2003/wordml"><w:binData>{content}</w:binData></w:wordDocument>'

    forms = {"CDATA": lambda digits: document(f"{digits[:8]}<![CDATA[{digits[8:]}]]>").encode(),
             "comment": lambda digits: document(f"{digits[:8]}<!-- <a> -->{digits[8:]}").encode(),
             "reference": lambda digits: document(f"&#{ord(digits[0])};{digits[1:]}").encode(),
             "leading newline": lambda digits: document(digits, "\n").encode(),
             "long prologue": lambda digits: document(digits, f'<?xml version="1.0"?><!--{" " * 50_000}-->').encode(),
             "UTF-16": lambda digits: document(digits).encode("utf-16")}
    check_both_ways(check_verdicts, {name: lambda data, form=form: form(base64.b64encode(data).decode()) for name, form in forms.items()})
