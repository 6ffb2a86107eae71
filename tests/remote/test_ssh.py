"""Push and pull through a real OpenSSH server, on loopback, with throwaway keys."""

import os
import shlex
import shutil
import socket
import subprocess

import pytest
from folder_support import LONG_AGO, Entry, file, link, snapshot, write_tree
from remote_support import NEW, OLD, lay_out, sync

from dsync.remote.errors import LinkError

SSHD = shutil.which("sshd", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")
HOST = "127.0.0.1"
# The far side must find the same kernels as this one, and ssh passes no environment on.
PASSED_ON = ("DSYNC_CACHE_DIR", "DSYNC_KERNELS", "XDG_CACHE_HOME", "NUMBA_BOUNDSCHECK")

pytestmark = pytest.mark.skipif(
    not (SSHD and shutil.which("ssh") and shutil.which("ssh-keygen")),
    reason="OpenSSH's server is not installed (Debian: openssh-server)",
)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


def settings(**values) -> list[str]:
    return [f"-o{key}={value}" for key, value in values.items()]


@pytest.fixture(scope="module")
def ssh(tmp_path_factory):
    """The -e command that reaches the server. Neither end reads the user's own settings."""
    folder, port = tmp_path_factory.mktemp("ssh"), free_port()
    for key in ("host", "user"):
        subprocess.run(["ssh-keygen", "-qt", "ed25519", "-N", "", "-f", folder / key], check=True)
    (folder / "known").write_text(f"[{HOST}]:{port} {(folder / 'host.pub').read_text()}")
    if os.geteuid() == 0:
        # Debian's sshd needs this when root runs it, and only its service makes it.
        os.makedirs("/run/sshd", mode=0o755, exist_ok=True)
    server = settings(
        ListenAddress=f"{HOST}:{port}",
        HostKey=folder / "host",
        AuthorizedKeysFile=folder / "user.pub",
        AuthenticationMethods="publickey",
        PermitUserRC="no",
        PidFile="none",
        StrictModes="no",
    )
    client = settings(
        Port=port,
        IdentityFile=folder / "user",
        IdentitiesOnly="yes",
        IdentityAgent="none",
        UserKnownHostsFile=folder / "known",
        BatchMode="yes",
    )
    with subprocess.Popen([SSHD, "-De", "-f", os.devnull, *server], stderr=subprocess.PIPE) as sshd:
        try:
            assert any(b"Server listening" in line for line in sshd.stderr), "sshd did not start"
            yield shlex.join(["ssh", "-F", os.devnull, *client])
        finally:
            sshd.terminate()


@pytest.fixture(scope="module")
def remote_path():
    variables = [f"{name}={os.environ[name]}" for name in PASSED_ON if name in os.environ]
    return shlex.join(["env", *variables, shutil.which("dsync")])


@pytest.mark.parametrize("mode", ["push", "pull"])
def test_the_command_updates_a_file_with_an_awkward_name(tmp_path, ssh, remote_path, mode):
    folder = tmp_path / "a b;$(c)'"
    folder.mkdir()
    new, old = lay_out(folder)
    places = [new, f"{HOST}:{old}"] if mode == "push" else [f"{HOST}:{new}", old]
    options = ["-e", ssh, "--remote-path", remote_path, "--timeout", "60"]
    subprocess.run(["dsync", "sync", *options, *places], check=True)
    assert old.read_bytes() == NEW
    again = sync(mode, new, old, host=HOST, shell=ssh, remote_path=remote_path)
    assert again.outcome == "unchanged"


def test_the_command_mirrors_a_folder_there_and_back(tmp_path, ssh, remote_path):
    tree = {"a\nb/big": file(NEW, mode=0o640), "empty": Entry("folder"), "link": link("a\nb/big")}
    source = write_tree(tmp_path / "source", tree)
    far = write_tree(tmp_path / "a b;$(c)'", {"big": file(OLD, time=LONG_AGO), "extra": b""})
    command = ["dsync", "sync", "-avz", "--delete", "-e", ssh, "--remote-path", remote_path]
    for places in ([f"{source}/", f"{HOST}:{far}"], [f"{HOST}:{far}/", tmp_path / "back"]):
        done = subprocess.run([*command, *places], check=True, capture_output=True, timeout=120)
        assert b"link -> a\\#012b/big\n" in done.stdout
    expected = snapshot(source, modes=True, times=True)
    for copy in (far, tmp_path / "back"):
        assert snapshot(copy, modes=True, times=True) == expected


def test_a_missing_remote_dsync(tmp_path, ssh):
    new, old = lay_out(tmp_path)
    with pytest.raises(LinkError, match=f"was not found on {HOST}"):
        sync("push", new, old, host=HOST, shell=ssh, remote_path=str(tmp_path / "dsync"))
    assert old.read_bytes() == OLD
