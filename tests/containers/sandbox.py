"""Podman in network, mount and process namespaces of its own, which take everything with them."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from containers import base_image

IMAGE = "wncs-emulator"
BASE = "localhost/wncs-test-base"
TOOLS = ("podman", "runc", "iptables", "ip", "debootstrap", "unshare", "nsenter")

_SETTINGS = """\
[containers]
default_ulimits = ["nofile=1024:1024", "nproc=1024:1024"]  # Podman's own can exceed the host's
[engine]
runtime = "runc"  # crun does not support hybrid cgroups
cgroup_manager = "cgroupfs"
events_logger = "file"
[network]
network_backend = "netavark"
network_config_dir = "{folder}/networks"
"""
_STORAGE = """\
[storage]
driver = "overlay"
graphroot = "{folder}/storage"
runroot = "/run/containers/storage"
"""
# The first process there reaps orphans, and ends when its standard input closes.
_FIRST_PROCESS = """\
set -e
ip link set lo up
mkdir -p /var/lib/containers
for folder in /run /dev/shm /var/lib/containers; do mount -t tmpfs none $folder; done
echo ready
while read -r; do :; done
"""


class Sandbox:
    def __init__(self, folder, holder_pid):
        self.folder = folder
        namespaces = f"/proc/{holder_pid}/ns"
        self._enter = ["nsenter", f"--net={namespaces}/net", f"--mount={namespaces}/mnt"]
        self._enter.append(f"--pid={namespaces}/pid_for_children")
        self._environment = {k: v for k, v in os.environ.items() if not k.startswith("WNCS_")}
        for variable, text in ("CONTAINERS_CONF", _SETTINGS), ("CONTAINERS_STORAGE_CONF", _STORAGE):
            (folder / variable).write_text(text.format(folder=folder))
            self._environment[variable] = str(folder / variable)

    def run(self, *command, cwd="/", variables=None, status=0, timeout_s=180):
        """The command's output, with its errors. `status=None` accepts any exit status."""
        with tempfile.TemporaryFile("w+") as output:  # a daemon could hold a pipe open
            done = subprocess.run(
                [*self._enter, "env", f"--chdir={cwd}", *map(str, command)],
                env=self._environment | (variables or {}),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                timeout=timeout_s,
                check=False,
            )
            output.seek(0)
            text = output.read()
        assert status in (None, done.returncode), f"{command}: {done.returncode}\n{text[-6000:]}"
        return text

    def podman(self, *arguments, **options):
        return self.run("podman", "--log-level=fatal", *arguments, **options).strip()

    def clone(self, name):
        """The files that a fresh clone would have, as they are in the working tree."""
        listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
        names = subprocess.check_output(listing, cwd=base_image.CHECKOUT, text=True).split("\0")
        for file in names:
            if (base_image.CHECKOUT / file).is_file():
                (self.folder / name / file).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(base_image.CHECKOUT / file, self.folder / name / file)
        return Project(self, self.folder / name)

    def build_image(self):
        # A host that chooses its BLAS routines has other last bits than a container that does not.
        blas = [f"{name}={value}" for name, value in os.environ.items() if "OPENBLAS_" in name]
        changes = [f"--change=ENV {variable}" for variable in ("PATH=/usr/bin:/bin", *blas)]
        self.podman("import", *changes, base_image.root_archive(), BASE)
        self.clone("source").build()

    def clear(self):
        self.podman("rm", "--all", "--force", "--time=0", status=None)
        self.podman("pod", "rm", "--all", "--force", status=None)


class Project:
    """A folder with a docker-compose.yml."""

    def __init__(self, sandbox, folder):
        self.sandbox = sandbox
        self.folder = folder

    def compose(self, *arguments, scenario=None, pace=None, **options):
        given = {"WNCS_SCENARIO": scenario, "WNCS_PACE": pace}
        variables = {name: value for name, value in given.items() if value}
        command = [sys.executable, "-m", "podman_compose", *arguments]
        return self.sandbox.run(*command, cwd=self.folder, variables=variables, **options)

    def build(self):
        offline = f"--network=none -v {base_image.wheel_folder()}:{base_image.WHEELS_MOUNT}:ro"
        limits = "--ulimit nofile=1024:1024 --ulimit nproc=1024:1024"
        build = [f"--podman-build-args={offline} {limits}", "build", "--build-arg", f"BASE={BASE}"]
        self.compose(*build, timeout_s=900)

    def container(self, service):
        return f"{self.folder.name}_{service}_1"

    def inspect(self, service):
        return json.loads(self.sandbox.podman("inspect", self.container(service)))[0]

    def wait(self, service):
        """Its exit status."""
        return int(self.sandbox.podman("wait", self.container(service)))

    def runs(self):
        """The results' folders, oldest first."""
        found = (self.folder / "runs").glob("*/events.jsonl")
        return [path.parent for path in sorted(found, key=lambda path: path.stat().st_mtime)]

    def await_event(self, kind, where=lambda event: True):
        """The first such event of the latest run, as soon as it is on disk."""

        def find():
            text = b"".join((run / "events.jsonl").read_bytes() for run in self.runs()[-1:])
            events = map(json.loads, text.split(b"\n")[:-1])
            return next((e for e in events if e["event"] == kind and where(e)), None)

        return self._await(find, f"{kind} event")

    def await_log(self, service, text):
        self._await(lambda: text in self.sandbox.podman("logs", self.container(service)), text)

    def _await(self, find, what):
        deadline = time.monotonic() + 90
        while not (found := find()):
            assert time.monotonic() < deadline, f"no {what}:\n{self.compose('logs')[-6000:]}"
            time.sleep(0.2)
        return found


@contextlib.contextmanager
def open_sandbox():
    """A sandbox with the image built."""
    missing = [tool for tool in TOOLS if not shutil.which(tool)]
    if missing or os.geteuid() != 0:
        raise RuntimeError(f"containers need root and {', '.join(missing or TOOLS)}; see .ci/run")
    unshare = ["unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        _tidy_control_groups(),
        tempfile.TemporaryDirectory(prefix="wncs-containers-") as folder,
        subprocess.Popen([*unshare, "bash", "-c", _FIRST_PROCESS], **pipes) as holder,
    ):
        assert holder.stdout.readline() == b"ready\n", "this host does not allow new namespaces"
        sandbox = Sandbox(Path(folder), holder.pid)
        try:
            sandbox.build_image()
            yield sandbox
        finally:
            sandbox.clear()


@contextlib.contextmanager
def _tidy_control_groups():
    """No namespace holds these, and Podman leaves its own there, empty."""

    def podmans():
        root = Path("/sys/fs/cgroup")
        parents = [*root.glob("libpod_parent"), *root.glob("*/libpod_parent")]
        return {group for parent in parents for group in parent.glob("**/")}

    earlier = podmans()
    try:
        yield
    finally:
        for group in sorted(podmans() - earlier, reverse=True):
            with contextlib.suppress(OSError):  # another Podman has begun to use it
                group.rmdir()
