import numpy as np
import pytest
from scipy.io import savemat

from wncs.emulator.compose.compose_file import write_compose_file
from wncs.emulator.scenario import Scenario, resolve, write_resolved

A, B, K = [[1.0, -0.001], [0.5, 2.0]], [[0.0], [1.0]], [[0.25, 3.0]]
TYPED = resolve(Scenario(plants=[{"a": A, "b": B, "control": {"gain": K}}]))
STORED = '[[plants]]\na = "{0}:A"\nb = "{0}:B"\ncontrol = {{ gain = "{0}:design.K" }}\n'


@pytest.mark.parametrize(
    "a",
    [
        "[1 -1e-3; .5 2]",
        "[1, -0.001; 0.5, 2.];",
        "[1,-1E-3;0.5,+2]",
        " [\n  1\t-0.001   % position\r\n  0.5 ...\n 2;\n] ",
        "[1 0.5; −0.001\u00a02]'",
        "[1 0.5; -0.001 2].'",
    ],
)
def test_matlab_text_is_the_matrix_that_matlab_reads(a):
    plant = {"a": a, "b": "[0 1]'", "control": {"gain": "[0.25 3]"}}
    assert resolve(Scenario(plants=[plant])) == TYPED


@pytest.mark.parametrize(
    ("a", "words"),
    [
        ("[1 2; 3]", "rows differ"),
        ("[1 - 2; 3 4]", '"-" in "1 - 2" is not a number'),
        ("[1/2 0; 0 1]", "plain numbers"),
        ("[0,5 1; 0 1,5]", "decimal commas"),
        ("[1 0; 0 1", "not a matrix"),
        ("[[1, 0], [0, 1]]", "without quotes"),
        ("eye(2)", "plain numbers"),
        ("[]", "not a matrix"),
        ("[Inf 0; 0 1]", "finite"),
        ("absent.mat:A", "no such file"),
        ("model.mat", '"model.mat:A"'),
    ],
)
def test_text_that_is_no_matrix_is_refused(refusal, a, words):
    assert words in refusal(plants=[{"a": a, "b": B}])


def test_commas_with_and_without_spaces_are_separators():
    assert Scenario(plants=[{"b": "[1,2, 3]"}]).plants[0].b == (1, 2, 3)


def test_a_mat_file_is_found_beside_the_scenario_and_not_needed_again(from_file, tmp_path):
    savemat(tmp_path / "model.mat", {"A": A, "B": np.array(B, "u1"), "design": {"K": K}, "Z": 1j})
    scenario = from_file(STORED.format("model.mat"))
    assert resolve(scenario) == TYPED
    for variable, words in (("A2", "no matrix"), ("Z", "complex")):
        with pytest.raises(ValueError, match=f"model.mat: .*{words}"):
            from_file(f'[[plants]]\na = "model.mat:{variable}"')
    (tmp_path / "model.mat").unlink()
    write_resolved(scenario.with_values({"run.seed": 1}), tmp_path / "run")
    assert resolve(Scenario.load(tmp_path / "run" / "scenario.toml")) == TYPED


def test_compose_mounts_a_mat_file_from_outside_its_folder(tmp_path):
    savemat(tmp_path / "model.mat", {"A": A, "B": B, "design": {"K": K}})
    (tmp_path / "cell").mkdir()
    source, out = tmp_path / "cell" / "cell.toml", tmp_path / "cell" / "compose.yml"
    source.write_text(STORED.format("../model.mat"))
    write_compose_file(source, out, group=1, overwrite=False)
    assert 'source: ".."' in out.read_text()
