import re
import stat

import pytest
from zmq.utils import z85

from wncs.emulator.support.errors import InputError
from wncs.emulator.transport.keys import make_keys, read_coordinator_key, read_node_key

# Alice's pair in RFC 7748, section 6.1.
RFC_SECRET = "77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a"
RFC_PUBLIC = "8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_two_files_match_and_are_private(tmp_path):
    paths = make_keys(tmp_path / "keys")
    coordinator, node = read_coordinator_key(paths[0]), read_node_key(paths[1])
    assert sorted(contents(tmp_path / "keys")) == ["coordinator.key", "node.key"]
    assert coordinator.allowed == {node.public}
    assert node.coordinator == coordinator.public
    assert coordinator.secret not in paths[1].read_bytes()
    assert node.secret not in paths[0].read_bytes()
    assert [stat.S_IMODE(path.stat().st_mode) for path in paths] == [0o600, 0o600]
    assert repr(node.secret) not in repr(node)


def test_a_file_made_by_another_tool_is_read(tmp_path):
    public, secret = (z85.encode(bytes.fromhex(key)).decode() for key in (RFC_PUBLIC, RFC_SECRET))
    path = tmp_path / "rig.key"
    path.write_text(f"secret='{secret}'\npublic='{public}'\ncoordinator='{public}'")
    assert read_node_key(path).public == public.encode()


@pytest.mark.parametrize("nodes", [(), ("node",)])
def test_keys_are_replaced_only_when_asked(tmp_path, nodes):
    make_keys(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="--overwrite"):
        make_keys(tmp_path, nodes)
    assert contents(tmp_path) == before
    make_keys(tmp_path, nodes, overwrite=True)
    assert not set(contents(tmp_path).values()) & set(before.values())


def test_a_node_can_be_added_and_revoked(tmp_path):
    coordinator, bench = make_keys(tmp_path, ["bench"])
    _, rig = make_keys(tmp_path, ["стенд.2"])
    keys = read_node_key(bench), read_node_key(rig)
    assert keys[0].coordinator == keys[1].coordinator
    assert read_coordinator_key(coordinator).allowed == {key.public for key in keys}
    coordinator.write_bytes(re.sub(b'"bench" = .*', b"", coordinator.read_bytes()))
    assert read_coordinator_key(coordinator).allowed == {keys[1].public}


@pytest.mark.parametrize("names", [["../rig"], ["Coordinator"], ["rig", "RIG"], [""], ['a"b']])
def test_a_name_that_cannot_be_a_file_of_its_own_is_refused(tmp_path, names):
    with pytest.raises(InputError, match="--node"):
        make_keys(tmp_path, names)
    assert contents(tmp_path) == {}


def test_each_kind_of_file_is_told_from_the_other(tmp_path):
    coordinator, node = make_keys(tmp_path)
    with pytest.raises(InputError, match="this is the coordinator's key"):
        read_node_key(coordinator)
    with pytest.raises(InputError, match="this is a node's key"):
        read_coordinator_key(node)
    with pytest.raises(InputError, match=r"a folder.*node\.key"):
        read_node_key(tmp_path)
    with pytest.raises(InputError, match="no such file"):
        read_node_key(tmp_path / "lost.key")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_saved_on_windows_gives_the_same_key(tmp_path, encoding):
    _, path = make_keys(tmp_path)
    key = read_node_key(path)
    path.write_bytes(("# Büro\n" + path.read_text()).replace("\n", "\r\n").encode(encoding))
    assert read_node_key(path) == key


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text, key: text[: text.index(key) + 20], "damaged"),
        (lambda text, key: text.replace(key, key[:39]), "40 Z85 characters"),
        (lambda text, key: text.replace(key, "#" * 40), "40 Z85 characters"),
        (lambda text, key: text.replace(key, "0" * 40), "not a pair"),
        (lambda text, key: "", 'no "public"'),
    ],
)
def test_a_damaged_file_is_refused_without_showing_the_secret(tmp_path, damage, cause):
    _, path = make_keys(tmp_path)
    secret = read_node_key(path).secret.decode()
    path.write_text(damage(path.read_text(), secret))
    with pytest.raises(InputError, match=cause) as refusal:
        read_node_key(path)
    assert secret[:10] not in str(refusal.value)
