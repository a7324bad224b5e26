"""Patches of pixels in PNG, GIF and BMP files."""
import io
import itertools

import pytest
from PIL import Image, ImageDraw

from harness import NOISE, sigsift
from harness.containers import message, zipped
from harness.pictures import bmp, bmps_of, deep_png, patch_signatures, png, saved, speckled, tiled_gif

COLOURS = list(itertools.product((0, 255), repeat=3))
BOX = (30, 21, 47, 33)


def in_every_form(picture):
    forms = {f"{form} {mode}": saved(picture.convert(mode), form) for form in ("PNG", "BMP") for mode in ("P", "RGB", "RGBA")}
    return {**forms, **{f"BMP {name}": data for name, data in bmps_of(picture).items()},
            **{f"BMP {mode} with the offset {offset}": forms[f"BMP {mode}"][:10] + bytes([offset, 0, 0, 0]) + forms[f"BMP {mode}"][14:]
               for mode, offset in [("RGB", 0), ("P", 0), ("P", 54)]},
            "PNG of 4 bits": saved(picture, "PNG", bits=4), "PNG of 16 bits": deep_png(picture, False), "interlaced PNG": deep_png(picture, True),
            "GIF": saved(picture, "GIF", interlace=False), "interlaced GIF": saved(picture, "GIF", interlace=True), "GIF without its end": saved(picture, "GIF")[:-1],
            "GIF with a stray zero": saved(picture, "GIF")[:-1] + b"\0;", "PNG with more behind it": saved(picture, "PNG") + b"\0\0\0\0fdAT"}


@pytest.fixture
def picture(signatures):
    whole = speckled(53, 37, COLOURS)
    (signatures / "logo.yaml").write_text(patch_signatures({"Logo": whole.crop(BOX)}))
    return whole


@pytest.fixture
def check_places(scan_each):
    def check(samples, place=BOX[:2]):
        found = {name: ([(hit["x"], hit["y"]) for hit in line["hits"]], line.get("reason")) for name, line in scan_each(samples).items()}
        assert found == dict.fromkeys(samples, ([place] if place else [], None))

    return check


def test_a_patch_is_found_in_every_colour_type(picture, check_places):
    forms = in_every_form(picture)
    for name, data in forms.items():
        if name != "BMP RLE4":  # Pillow misreads a literal of an odd length.
            assert Image.open(io.BytesIO(data)).convert("RGB").tobytes() == picture.convert("RGB").tobytes(), name
    check_places(forms)
    picture.putpixel((46, 32), picture.getpixel((46, 32)) ^ 1)
    check_places(in_every_form(picture), None)


def test_grey_and_transparent_pixels_count_as_they_show_on_white(signatures, check_places):
    code = speckled(53, 37, [(0, 0, 0), (255, 255, 255)])
    (signatures / "code.yaml").write_text(patch_signatures({"Code": code.crop(BOX)}))
    ink = Image.merge("LA", [Image.new("L", code.size), code.convert("L").point(lambda level: 255 - level)])
    hidden = code.copy()
    hidden.putpalette([0, 0, 0, 9, 99, 9])
    check_places({**{f"{form} {mode}": saved(code.convert(mode), form) for form in ("PNG", "BMP") for mode in "1L"},
                  "black ink": saved(ink, "PNG"), "in colour": saved(ink.convert("RGBA"), "PNG"),
                  **{f"{form} with a transparent colour": saved(hidden, form, transparency=1, optimize=False) for form in ("PNG", "GIF")}})


def test_the_frames_of_a_gif_are_laid_over_each_other(picture, check_places):
    tiles = [(0, 0, 53, 25), (0, 25, 40, 37), (40, 25, 53, 37)]
    check_places({"tiles": tiled_gif(picture, tiles, [1, 0, 1]), "put back": tiled_gif(picture, [*tiles[:2], (0, 0, 53, 25), tiles[2]], [1, 1, 3, 1]),
                  "a later frame": saved(speckled(53, 37, COLOURS, 2), "GIF", save_all=True, append_images=[picture])})
    check_places({str(disposal): tiled_gif(picture, tiles, [1, disposal, 1]) for disposal in (2, 3)}, None)


def test_a_derived_patch_is_found_in_a_re_encoded_attachment(make_daemon, signatures, files):
    logo = speckled(90, 60, COLOURS)
    (files / "logo.png").write_bytes(saved(logo, "PNG"))
    derived = sigsift("derive", "--picture", files / "logo.png", "--crop", "10,5,40,30", "--name", "Phish.Logo")
    assert (derived.returncode, derived.stderr) == (0, "")
    (signatures / "logo.yaml").write_text(derived.stdout)
    page = speckled(400, 300, COLOURS, 2)
    page.paste(logo, (200, 100))
    (files / "mail").write_bytes(bytes(message({"page.gif": saved(page, "GIF")})))
    daemon = make_daemon().start()
    for _ in ("compiled", "cached"):
        (hit,) = daemon.scan(files / "mail")[0]["hits"]
        assert (hit["signature"], hit["member"], hit["x"], hit["y"]) == ("Phish.Logo", "page.gif", 210, 105) and daemon.events()[-1]["hits"] == [hit]
        daemon.stop()
        daemon.start()
    assert "Phish.Logo at 210,105 of the picture view in page.gif" in daemon.run("scan", files / "mail").stdout
    assert daemon.run("allow", "Phish.Logo").returncode == 0 and daemon.scan(files / "mail")[0]["verdict"] == "clean"


def test_derive_warns_of_plain_patches_and_names_mistakes(files):
    def derive(data, *options):
        (files / "a").write_bytes(data)
        result = sigsift("derive", "--picture", files / "a", "--name", "A", *options)
        return result.returncode, result.stderr

    button = Image.new("RGB", (80, 30), "white")
    ImageDraw.Draw(button).rectangle((5, 5, 70, 25), "blue", "black")
    for plain in (button, Image.linear_gradient("L"), speckled(3, 3, COLOURS)):
        exit_code, said = derive(saved(plain, "PNG"))
        assert exit_code == 0 and "so plain" in said
    ImageDraw.Draw(button).text((10, 10), "Sign in")
    assert derive(saved(button, "PNG")) == (0, "")
    for data, options, cause in [(saved(button, "JPEG"), [], "no PNG, GIF or BMP"), (saved(button, "PNG")[:90], [], "damaged"), (b"", [], "no PNG"),
                                 (saved(button, "BMP"), ["--crop", "1,0,80,30"], "80 by 30"), (saved(button, "BMP"), ["--crop", "1,0,8"], "X,Y,WIDTH,HEIGHT"),
                                 (saved(Image.new("L", (1025, 9)), "GIF"), [], "--crop")]:
        exit_code, said = derive(data, *options)
        assert exit_code == 2 and cause in said


def test_what_cannot_be_seen_is_incomplete_only_while_a_patch_is_loaded(picture, signatures, check_verdicts):
    damaged = {name: data[:len(data) * 2 // 3] for name, data in in_every_form(speckled(53, 37, COLOURS, 2)).items()}
    large = {"PNG": png(10_001, 10_000, 8, 0, b""), "wide": png(1_000_001, 1, 8, 0, b""), "BMP": bmp((10_001, 10_000), 8, 1, b"", b"\0\1"),
             "GIF": tiled_gif(picture, [(0, 0, 1, 1)], [0]).replace(b"5\0%\0", b"\xff" * 4, 1)}
    animated = {"": saved(Image.new("RGB", picture.size), "PNG", save_all=True, append_images=[picture.convert("RGB")])}
    check_verdicts(damaged, "incomplete", "damaged")
    check_verdicts(large, "incomplete", "pixels")
    check_verdicts(animated, "incomplete", "animated PNG")
    check_verdicts({"JPEG": saved(picture.convert("RGB"), "JPEG"), "noise": NOISE, "no BMP": b"BM" + bytes(8) + NOISE}, "clean")
    check_verdicts({form: saved(picture.crop((0, 0, 53, 99)), form, interlace=False)[:-9 if form == "GIF" else -30] for form in ("PNG", "GIF", "BMP")}, "infected", "damaged")
    check_verdicts({"interlaced": deep_png(picture.crop((0, 0, 53, 999)), True)[:-40]}, "infected", "damaged")
    (signatures / "logo.yaml").write_text(patch_signatures({f"P{width}": picture.crop((0, 0, width, 1)) for width in range(20, 29)}))
    check_verdicts({"": png(1_000_000, 1, 1, 0, bytes(125_001))}, "incomplete", "sizes of patch")
    (signatures / "logo.yaml").unlink()
    check_verdicts({**damaged, **large, **animated}, "clean")


def test_a_container_narrows_a_picture_signature(picture, signatures, scan_each):
    (signatures / "logo.yaml").write_text(patch_signatures({"Logo": picture.crop(BOX)}).replace("Logo,", "Logo, container: zip,"))
    found = scan_each({"loose": saved(picture, "PNG"), "zipped": zipped({"a": saved(picture, "PNG")})})
    assert [line["verdict"] for line in found.values()] == ["clean", "infected"]


def test_a_tall_picture_is_not_held_in_memory(picture, make_daemon, files):
    (files / "tall.png").write_bytes(png(100, 200_000, 1, 0, bytes(14 * 200_000)))
    daemon = make_daemon().start()
    before = daemon.scanner_peak()
    assert daemon.scan(files / "tall.png")[0]["verdict"] == "clean" and daemon.scanner_peak() - before < 20 << 20
