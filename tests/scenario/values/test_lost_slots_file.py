import pytest

from wncs.emulator import InputError, Scenario
from wncs.emulator.scenario import resolve


def lost(value):
    return resolve(Scenario(run={"lost_slots": value}, plants=[{}])).run.lost_slots


@pytest.mark.parametrize(
    "content",
    [
        b"3,510-512\n",
        b"3,\n510-512,\n",
        b"\xef\xbb\xbf# late\r\n3\r\n\r\n510\r\n511 # again\r\n512\r\n",
        b"3.0\n510.0\n511.0\n512.0",
        '"3"\n"510–512"\n'.encode("utf-16"),
    ],
)
def test_a_file_is_read_as_people_write_it(content, tmp_path):
    (tmp_path / "LOST.TXT").write_bytes(content)
    assert lost(str(tmp_path / "LOST.TXT")) == ((3, 3), (510, 512))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", 'lists no slots; write "none"'),
        ("0,3\n1,10\n", "line 1: .* looks like a table's row"),
        ("3\n\n4.5\n", "line 3: .* is not a selection"),
        ("12,000", "line 1: a comma separates slots"),
    ],
)
def test_an_unclear_file_is_refused_with_its_line(text, message, tmp_path):
    (tmp_path / "lost.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        lost(str(tmp_path / "lost.txt"))


def test_an_open_range_reaches_the_end_of_the_longest_run():
    ((first, last),) = lost("3000000000-")
    assert first == 3_000_000_000 and last >= 2**31 * 10**9 - 1
    assert lost(f"5-{2**31 - 1}") == ((5, 2**31 - 1),)


def test_an_empty_list_loses_nothing():
    assert lost([]) == ()
