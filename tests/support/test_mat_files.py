"""Workspaces as MATLAB saves them. SciPy writes no objects, so those follow the format's manual."""

import io
import struct
import zlib

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from wncs.emulator.scenario import Scenario, resolve
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.mat_files import read_mat

A = np.array([[0, 1], [20, -0.5]])
INT8, UINT8, INT32, UINT32, MATRIX, COMPRESSED = 1, 2, 5, 6, 14, 15


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def array(matlab_class, *parts):
    return element(MATRIX, element(UINT32, struct.pack("<II", matlab_class, 0)) + b"".join(parts))


def head(name, *shape):
    return element(INT32, struct.pack("<2i", *shape)) + element(INT8, name.encode())


def an_object(name, kind):
    numbers = array(
        13, head("", 6, 1), element(UINT32, struct.pack("<6I", 0xDD << 24, 2, *[1] * 4))
    )
    return array(17, *(element(INT8, text.encode()) for text in (name, "MCOS", kind)), numbers)


def saved(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


def workspace(variables, *objects, compress=False):
    """The objects come first, and their data follows in a matrix without a name."""
    content, data = saved(variables), array(9, head("", 1, 64), element(UINT8, bytes(64)))
    if compress:
        objects = [struct.pack("<II", COMPRESSED, len(z)) + z for z in map(zlib.compress, objects)]
    return content[:128] + b"".join(objects) + content[128:] + data


@pytest.mark.parametrize("compress", [False, True])
def test_a_matrix_is_read_beside_objects(tmp_path, compress):
    objects = an_object("sys", "ss"), an_object("log", "table")
    content = workspace({"A": A, "rate": 100.0}, *objects, compress=compress)
    (tmp_path / "model.mat").write_bytes(content)
    scenario = Scenario(plants=[{"a": f"{tmp_path}/model.mat:A", "b": [0, 1]}])
    assert resolve(scenario).plants[0].a == (0, 1, 20, -0.5)
    assert read_mat(content, "")[0] == "A"
    with pytest.raises(InputError, match=r'no matrix "Z"; use one of A, rate$'):
        read_mat(content, "Z")


@pytest.mark.parametrize(
    ("wanted", "words"),
    [
        ("sys", r"class ss.*save its A, B and C.*ssdata\(sys\)"),
        ("sys.A", "class ss.*save its A, B and C"),
        ("data.plant.A", r"ssdata\(data.plant\)"),
        ("log", r"table2array\(log\)"),
        ("", r"table2array\(log\)"),
        ("when", "class datetime.*as a matrix"),
        ("site", "class char"),
        ("parts", "cell2mat"),
    ],
)
def test_what_is_no_matrix_is_named_with_the_way_to_one(wanted, words):
    field = element(INT32, struct.pack("<i", 8)), element(INT8, b"plant\0\0\0")
    data = array(2, head("data", 1, 1), *field, an_object("", "tf"))
    objects = an_object("sys", "ss"), an_object("log", "table"), an_object("when", "datetime")
    others = {"rate": 1.0, "site": "hall", "parts": np.array([1.0, "a"], object)}
    with pytest.raises(InputError, match=words):
        read_mat(workspace(others, *objects, data), wanted)


@pytest.mark.parametrize("value", [sparse.csc_matrix(A), A > 0, sparse.csc_matrix(A > 0)])
def test_sparse_and_logical_matrices_are_read(tmp_path, value):
    expected = A if value.dtype == float else [[0, 1], [1, 0]]
    savemat(tmp_path / "model.mat", {"A": value, "model": {"A": value}}, do_compression=True)
    for name in ("A", "model.A"):
        plant = {"a": f"{tmp_path}/model.mat:{name}", "b": [0, 1]}
        np.testing.assert_array_equal(Scenario(plants=[plant]).plants[0].a, expected)
    np.testing.assert_array_equal(read_mat(saved({"A": value}), "")[1], expected)
    assert read_mat(saved({"mask": value, "gains": A}), "")[0] == "gains"


def test_a_version_4_file_is_read():
    content = saved({"A": A, "S": sparse.csc_matrix(A)}, format="4")
    for name in "AS":
        np.testing.assert_array_equal(read_mat(content, name)[1], A)


def test_a_sparse_matrix_that_is_huge_or_damaged_is_refused():
    with pytest.raises(InputError, match="unpacks to over 256 MB"):
        read_mat(saved({"A": sparse.csc_matrix((10**9, 2))}), "A")
    content = saved({"A": sparse.csc_matrix(([1.0], ([77], [0])), (99, 2))})
    with pytest.raises(InputError, match="damaged"):
        read_mat(content.replace(struct.pack("<i", 77), struct.pack("<i", 10**9)), "A")


def test_another_kind_of_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"a MATLAB 7\.3 file.*-v7"):
        read_mat(b"MATLAB 7.3 MAT-file".ljust(512), "A")
    with pytest.raises(InputError, match=r'not read; give the numbers, or .*"model\.mat:A"'):
        Scenario(plants=[{"a": "model.h5:A"}])
