"""Blocking through mounts, overlays and other views of a folder."""
import os
import subprocess

import pytest

from harness import wait_for
from harness.blocking import HARMLESS, open_often, opens, write
from harness.private_mounts import mount, mount_memory


def test_other_views_of_the_folder_are_guarded_too(guard, share, disk, folder):
    guard()
    write(share / "sub/bad")
    write(share / "sub/good", HARMLESS)
    os.link(write(disk / "outside/linked"), share / "sub/linked")
    (folder / "alias").mkdir()
    script = f"mount --bind {share}/sub {folder}/alias; for n in $(seq 50); do for name in bad good linked; do true < {folder}/alias/$name && echo $name; done; done"
    assert subprocess.run(["unshare", "--mount", "bash", "-c", script], capture_output=True, text=True).stdout == "good\n" * 50
    mount("--bind", share / "sub", folder / "alias")
    assert not any(opens(folder / "alias/bad") for _ in range(100)) and not opens(share / "sub/bad")


def test_mounts_globs_and_missing_roots_are_covered(guard, share, disk):
    daemon = guard(watch=[{"path": disk / "home/*/site", "block": "open"}, {"path": share, "block": "open"}, share / "free"])
    assert not opens(write(disk / "home/new/site/file")) and opens(write(disk / "home/new/other/file")) and opens(write(share / "free/file"))
    path = write(mount_memory(share / "mounted") / "file")
    wait_for(lambda: not opens(path))
    daemon.settle()
    subprocess.run(["umount", share / "mounted"], check=True)


def test_a_mount_that_comes_with_a_renamed_folder_is_guarded(guard, share, disk):
    write(mount_memory(disk / "outside/site/uploads") / "bad")
    guard()
    (disk / "outside/site").rename(share / "site")
    wait_for(lambda: not opens(share / "site/uploads/bad"))


def mount_overlay(layers, path):
    write(layers / "lower/clean", HARMLESS)
    write(layers / "lower/bad")
    for made in (layers / "upper", layers / "work", path):
        made.mkdir(exist_ok=True)
    try:
        mount("-t", "overlay", "-o", f"lowerdir={layers}/lower,upperdir={layers}/upper,workdir={layers}/work", "overlay", path)
    except subprocess.CalledProcessError:
        pytest.skip("cannot mount an overlay")
    return path


def test_an_overlay_is_left_out_where_its_layers_may_be_guarded(guard, share, disk):
    merged = mount_overlay(disk / "outside", share / "merged")
    daemon = guard(block_unscanned="deny")
    assert opens(merged / "clean") and not opens(write(share / "bad"))
    daemon.await_report(merged / "bad")
    assert f"{merged} are watched, but not blocked" in str(daemon.status()["warnings"])


def test_an_overlay_alone_is_guarded_and_stays_so(guard, disk):
    merged = mount_overlay(disk / "outside", disk / "merged")
    (merged / "volume").mkdir()
    daemon = guard(root={"path": merged}, block_unscanned="deny")
    assert opens(merged / "clean") and not opens(merged / "bad")
    mount("--bind", disk / "share", merged / "volume")
    wait_for(lambda: "volume are watched, but not blocked" in str(daemon.status()["warnings"]))
    assert opens(write(merged / "new", HARMLESS)) and not opens(merged / "bad")


def test_a_file_that_is_mounted_inside_stays_guarded_however_busy_its_folder(guard, share, disk):
    mount("--bind", write(disk / "outside/bad"), write(share / "file", b""))
    guard()
    open_often(disk / "outside/bad")
    open_often(write(disk / "outside/other"))
    assert not opens(share / "file")


def test_a_folder_stays_guarded_as_an_overlay_on_it_goes_and_comes(guard, disk):
    merged = mount_overlay(disk / "outside", disk / "merged")
    guard(root={"path": merged})
    subprocess.run(["umount", "--lazy", merged], check=True)
    beneath = write(merged / "beneath")
    wait_for(lambda: not opens(beneath))
    mount_memory(disk / "takes the old device number")
    mount_overlay(disk / "other", merged)
    wait_for(lambda: not opens(merged / "bad"))
    assert opens(merged / "clean")
