"""A stand-in for the public Python image, and the wheels to build on it, with no image registry."""

import hashlib
import os
import platform
import re
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "wncs-container-tests")
WHEELS_MOUNT = "/wheels"


def root_archive():
    """Debian with Python and a pip that looks only in WHEELS_MOUNT, as a tar file."""
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    archive = CACHE / f"{release}.tar"
    if not archive.exists():
        with _scratch() as scratch:
            root = Path(scratch, "root")
            # In its own mount namespace, so that an interruption leaves nothing mounted.
            install = ["unshare", "--mount", "debootstrap", "--variant=minbase"]
            _run(*install, "--include=python3,python3-pip", release, root, _debian_source(release))
            settings = f"[global]\nno-index = true\nfind-links = {WHEELS_MOUNT}\n"
            (root / "etc/pip.conf").write_text(settings)
            _run("tar", "-C", root, "--exclude=*.deb", "-cf", f"{root}.tar", ".")
            Path(f"{root}.tar").replace(archive)
    return archive


def wheel_folder():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    wanted = [*project["project"]["dependencies"], *project["build-system"]["requires"]]
    wanted += project["project"]["optional-dependencies"]["fmi"]
    with tarfile.open(root_archive()) as archive:
        python = next(m[1] for f in archive if (m := re.search(r"/bin/python(3\.\d+)$", f.name)))
    folder = CACHE / f"wheels-{hashlib.sha256(repr((python, wanted)).encode()).hexdigest()[:12]}"
    if not folder.exists():
        with _scratch() as scratch:
            draft = Path(scratch, "wheels")
            options = ["--only-binary=:all:", f"--python-version={python}", f"--dest={draft}"]
            _run(sys.executable, "-m", "pip", "download", *options, *wanted)
            draft.replace(folder)
    return folder


def _debian_source(release):
    """The one that this machine's apt uses."""
    filters = ["Origin: Debian", f"Codename: {release}"]
    sources = _run("apt-get", "indextargets", "--format", "$(REPO_URI)", *filters).split()
    assert sources, "apt knows no Debian source; these tests need Debian, after `apt-get update`"
    return sources[0]


def _scratch():
    CACHE.mkdir(parents=True, exist_ok=True)
    return tempfile.TemporaryDirectory(dir=CACHE)


def _run(*command):
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, f"{command[0]} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}"
    return done.stdout
