import numpy as np
import pytest
from scipy.io import savemat

from wncs.emulator.scenario import Scenario, add_fault, resolve
from wncs.emulator.support.errors import InputError

DECIBELS = np.array([[-40.5, -35.25], [-41.5, -36.25], [-42.0, -37.125]])
GAINS = 10 ** (DECIBELS / 10)
ROWS = "-40.5,-35.25\n-41.5,-36.25\n-42,-37.125\n"
GERMAN = ROWS.replace(",", ";").replace(".", ",")


def played(trace, names=("arm", "agv"), rounds=3, **channel):
    scenario = Scenario(
        run={"rounds": rounds},
        channel={"fading": "trace", "trace": trace, "trace_unit": "dB"} | channel,
        plants=[{"name": name} for name in names],
    )
    return np.frombuffer(resolve(scenario).channel.trace).reshape(rounds, -1)


def prefixed(*cells):
    return "".join(f"{cell},{row}\n" for cell, row in zip(cells, ROWS.split(), strict=True))


@pytest.fixture
def csv(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "gains.csv").write_bytes(text.encode(encoding))
        return tmp_path / "gains.csv"

    return write


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        "arm,agv\n" + ROWS,
        "left,right\n" + ROWS,
        '"ARM (dB)","agv [dB]"\r\n' + ROWS.replace("\n", "\r\n"),
        "agv,spare,arm\n-35.25,0,-40.5\n-36.25,0,-41.5\n-37.125,0,-42",
        "Hall 3, east side\n\narm,agv\ndB,dB\n,\n" + ROWS.replace("\n", "\n\n"),
        "# arm,agv\n" + ROWS,
        "arm;agv\n" + GERMAN,
        "sep=;\nMessung, Halle 3;\n" + GERMAN,
        ROWS.replace(",", "\t"),
        ROWS.replace(",", "   "),
        ROWS.replace("-", "−"),
        ROWS.replace("\n", ",,\n"),
        prefixed(0.0, 0.1, 0.2),
        ",0,1\n" + prefixed(0, 1, 2),
        "time,a,b\n" + prefixed("10:00:00", "10:00:01", "10:00:02"),
        ROWS + "mean,n/a\n",
    ],
)
def test_a_table_as_people_save_it(csv, text):
    assert played(csv(text)) == pytest.approx(GAINS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(csv, encoding):
    assert played(csv("Dämpfung\narm;agv\n" + GERMAN, encoding)) == pytest.approx(GAINS)


def test_one_column_with_decimal_commas(csv):
    assert played(csv("-40,5\n-41,5\n-42\n"), ["arm"]) == pytest.approx(GAINS[:, :1])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no rows of numbers"),
        ("arm,leg\n" + ROWS, 'not "agv"'),
        ("arm,agv\n" + ROWS.replace("-41.5", ""), 'line 3, plant "arm": the gain is missing'),
        (ROWS.replace("-41.5", "#DIV/0!"), "line 2.*not a number"),
        (ROWS.replace("-41.5", "nan"), "line 2.*no power gain"),
        (ROWS.replace("-40.5", "about 40"), "line 1 mixes text and numbers"),
        ("arm,agv\n" + ROWS.replace(".", ","), "semicolons"),
        (GERMAN.replace("-41,5", "-41.5"), "commas and points are mixed"),
        ("-40,5\n-41,5\n-42,5\n", "one number or two"),
        ("arm (dBm),agv (dBm)\n" + ROWS, "dBm is a power"),
        ("arm (power),agv (power)\n" + ROWS, "its header says power"),
        ("-40\n-41\n-42\n", "columns of gains: 1, plants: 2"),
        ("-40.5,-41.5\n", "trace_repeat"),
        ("PK\x03\x04", "save the table as CSV"),
    ],
)
def test_an_unclear_table_is_refused_with_the_cause(csv, text, words):
    with pytest.raises(InputError, match=rf"gains\.csv: .*{words}"):
        played(csv(text))


def test_the_unit_is_stated_and_never_guessed(csv):
    assert played(csv("arm_dB,agv_dB\n" + ROWS), trace_unit=None) == pytest.approx(GAINS)
    assert played(GAINS, trace_unit="power") == pytest.approx(GAINS)
    assert played(-np.sqrt(GAINS), trace_unit="amplitude") == pytest.approx(GAINS)
    assert played(np.sqrt(GAINS) * np.exp(1j), trace_unit=None) == pytest.approx(GAINS)
    with pytest.raises(InputError, match=r"set channel\.trace_unit"):
        played(GAINS, trace_unit=None)
    with pytest.raises(InputError, match="for decibels"):
        played(DECIBELS, trace_unit="power")


def test_complex_coefficients_as_matlab_writes_them(csv):
    gains = played(csv("0.03+0.04i\n0.01\n-0.02i\n"), ["arm"], trace_unit=None)
    assert gains.ravel() == pytest.approx([25e-4, 1e-4, 4e-4])


def test_a_short_trace_repeats_only_when_asked():
    assert played(DECIBELS, rounds=5, trace_repeat=True) == pytest.approx(GAINS[[0, 1, 2, 0, 1]])


def test_npy_files(tmp_path):
    path = tmp_path / "gains.npy"
    np.save(path, np.asfortranarray(DECIBELS.astype(">f4")))
    assert played(path) == pytest.approx(GAINS)
    np.save(path, np.array([{}], object))
    with pytest.raises(InputError, match="no array of numbers"):
        played(path)
    with pytest.raises(InputError, match="transpose"):
        played(np.full((2, 50), -40.0))


def test_mat_files(tmp_path):
    path = tmp_path / "gains.mat"
    savemat(path, {"h": DECIBELS[:, 0], "rate": 100.0, "site": "hall"})
    assert played(path, ["arm"]) == pytest.approx(GAINS[:, :1])
    savemat(path, {"h": DECIBELS, "t": np.arange(3.0)})
    assert played(path, trace_variable="h") == pytest.approx(GAINS)
    with pytest.raises(InputError, match=r"several matrices.*h, t"):
        played(path)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError, match="cannot be read"):
        played(path)


def test_a_running_scenario_no_longer_needs_its_trace_file(csv):
    path = csv("arm (dB)\n-40\n-30\n")
    scenario = Scenario(
        run={"rounds": 2}, channel={"fading": "trace", "trace": path}, plants=[{"name": "arm"}]
    )
    path.unlink()
    assert resolve(add_fault(scenario, {"kind": "drop"}, 1)).channel == resolve(scenario).channel
