import ast
from pathlib import Path

import pytest

from wncs.protocol.rounding import ordered_sum

ROOT = Path(__file__).parents[2]
FOLDERS = "actuator channel controller plant protocol emulator/results emulator/scenario"
FOLDERS += " emulator/channel_logs emulator/studies"
# Sums of whole numbers, fractions or arrays, that their form does not show to be such.
EXACT = {
    "sum((root[i][j] * w[row + j] for j in range(i + 1)))",
    "sum((totals.firings[wanted] for totals in plants.values()))",
    "sum((math.comb(i, power) * each for i, each in enumerate(rising)), Fraction(0))",
    "sum(counts.values())",
    "sum([each.attempts for each in online])",
    "sum((link.outcome.served or 0 for link in record.links))",
    "sum(gaps)",
    "sum(lengths)",
    "sum(lengths.values())",
    "sum(self._index.offsets)",
    "sum(self._offsets)",
    "sum(widths(name, self._settings.plants[members.start:members.stop]))",
    "sum(widths(name, settings.plants))",
    "sum(sizes)",
    "sum((chances[:, None, None] * _on_monomials(step[:, :len(step)], order) "
    "for chances, step, _ in jumps))",
    "sum((mode['rounds'] for mode in modes))",
    "sum(self._widths)",
    "sum(widths(n, plants))",
    "sum(is_value)",
    "sum((last - first + 1 for first, last in selected))",
    "sum((half_squares ** n / math.factorial(n) for n in range(WORD_SYMBOLS[mode])))",
    "sum(client.nthreads(callback_timeout=_ANSWER_TIMEOUT_S).values())",
    "sum(map(_is_table_row, plain))",
    "sum(map(len, labels))",
    "sum((entry[key] for entry in entries))",
    "sum((entry[weight] for entry in counted))",
    "sum((entry['remote_rounds'] for entry in entries))",
}


def is_a_count(terms):
    match getattr(terms, "elt", None):
        case ast.Compare() | ast.UnaryOp(op=ast.Not()) | ast.Constant(value=int()):
            return True
        case ast.Attribute(attr="states" | "inputs" | "size" | "count"):
            return True
        case ast.Call(func=ast.Name(id="len" | "bool")):
            return True
    return False


def doubtful_sums(source):
    calls = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call))
    sums = (call for call in calls if ast.unparse(call.func) == "sum")
    return {ast.unparse(call) for call in sums if not is_a_count(call.args[0])} - EXACT


def test_each_addition_rounds_before_the_next():
    assert ordered_sum([0.1] * 10) == 1 - 2**-53  # a compensated sum gives 1
    assert ordered_sum(iter([1e16, 1.0, -1e16])) == 0
    assert ordered_sum([1e16, -1e16, 1.0]) == 1
    assert ordered_sum([]) == 0


def test_a_sum_of_floats_is_told_from_a_count():
    assert doubtful_sums("sum(powers_w) + sum(p > 0 for p in powers_w)") == {"sum(powers_w)"}


@pytest.mark.parametrize("folder", FOLDERS.split())
def test_no_result_comes_from_the_built_in_sum_of_floats(folder):
    found = {file: doubtful_sums(file.read_bytes()) for file in (ROOT / folder).rglob("*.py")}
    assert found
    doubtful = {file: sums for file, sums in found.items() if sums}
    assert not doubtful, "use ordered_sum or math.fsum for floats, or list the sum in EXACT"
