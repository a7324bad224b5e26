"""OpenPGP messages, as GnuPG writes them."""
import base64
import subprocess

import pytest

from harness import NOISE, PAYLOAD
from harness.containers import message


@pytest.fixture
def gpg(folder):
    home = folder / "gnupg"
    home.mkdir(0o700)

    def run(options, data=b""):
        command = f"gpg --homedir {home} --batch --pinentry-mode loopback --s2k-count 1024 --passphrase= {options}"
        return subprocess.run(command.split(), input=data, capture_output=True, check=True).stdout

    run("--quick-generate-key test future-default")
    yield run
    subprocess.run(["gpgconf", "--homedir", home, "--kill", "all"], check=True)


def test_encrypted_messages_are_incomplete(gpg, check_verdicts):
    armored = gpg("--armor --comment one --encrypt -r test", PAYLOAD)
    check_verdicts({
        "for a key": gpg("--encrypt -r test", PAYLOAD),
        "long, for a password": gpg("--symmetric --passphrase secret", NOISE),
        "for both": gpg("--symmetric --passphrase secret --encrypt -r test", PAYLOAD),
        "armored": armored,
        "in a mail's text": b"From: a\n\nHello,\n" + armored,
        "quoted": b"You wrote:\n> " + armored.replace(b"\n", b"\n> "),
        "in HTML": b"<html>" + armored.replace(b"\n", b"<br>"),
        "attached": bytes(message({"a.gpg": gpg("--encrypt -r test", PAYLOAD)})),
        "of a later version": b"-----BEGIN PGP MESSAGE-----\n\n" + base64.encodebytes(bytes(300)),
    }, "incomplete", "encrypted")


def test_signed_messages_are_opened(gpg, check_members, check_verdicts):
    check_members({
        **{method: (lambda data, method=method: gpg(f"--sign --compress-algo {method} --set-filename a.bin", data), "a.bin") for method in ["none", "zip", "zlib", "bzip2"]},
        "armored": (lambda data: gpg("--armor --store --set-filename a.bin", data), "PGP message at 0/a.bin"),
    })
    check_verdicts({"long": gpg("--sign", NOISE + PAYLOAD)}, "infected")
    check_verdicts({"cut short": gpg("--sign", NOISE)[:9000]}, "incomplete", "PGP")


def test_keys_signatures_and_look_alikes_are_clean(gpg, check_verdicts):
    check_verdicts({
        "key": gpg("--export"), "armored key": gpg("--armor --export"), "signature": gpg("--detach-sign", b"text"), "signed text": gpg("--clear-sign", b"text"),
        "source code": b'start = "-----BEGIN PGP MESSAGE-----"\nend = "-----END PGP MESSAGE-----"\n' + b"a" * 100,
        **{f"noise after {first}, {second}": bytes([first, second]) + NOISE[first:][:3000] for first in range(128, 256) for second in (1, 3)},
    }, "clean")
