"""The source of a single function, from which another version of Python can compile it."""

from __future__ import annotations
import __future__

import ast
import contextlib
import functools
import linecache
import warnings
from collections.abc import Iterable, Iterator, Sequence
from types import CodeType
from typing import NamedTuple

_DEFINITIONS = (ast.FunctionDef, ast.Lambda)


class FunctionSource(NamedTuple):
    """A `def` or a lambda, without its decorators. It is indented as it was in its file."""

    text: str
    first_line: int
    path: str

    def compiled(self, closure: Sequence[str], flags: int, imports: Iterable[str] = ()) -> CodeType:
        """Its code, which takes the names in `closure` from cells. Nothing is executed."""
        with warnings.catch_warnings(action="ignore"):  # they were given when it was first compiled
            opening = "if True:\n" if self.text[0].isspace() else "\n"
            statements = ast.walk(ast.parse(opening + self.text))
            definition = next(s for s in statements if isinstance(s, ast.FunctionDef | ast.Expr))
            ast.increment_lineno(definition, self.first_line - 2)
            name = getattr(definition, "name", "<lambda>")
            outer = f"def outer({', '.join(closure)}): "
            outer += f"global {name}" if name.isidentifier() and name not in closure else "pass"
            module = ast.parse("".join(f"import {each}\n" for each in imports) + outer)
            module.body[-1].body.append(definition)  # type: ignore[attr-defined]
            future = flags & __future__.annotations.compiler_flag
            code = compile(module, self.path, "exec", future, dont_inherit=True)
        # The last of its name, since a default value may be a lambda too.
        return [each for each in inner_code(inner_code(code)[0]) if each.co_name == name][-1]


def source_of(code: CodeType) -> FunctionSource | None:
    """None unless the text compiles to this very code, since its file may have been edited."""
    linecache.checkcache(code.co_filename)
    return _source_in("".join(linecache.getlines(code.co_filename)), code.co_filename, code)


@functools.lru_cache(maxsize=256)  # a sweep pickles its functions again for each run
def _source_in(text: str, path: str, code: CodeType) -> FunctionSource | None:
    with contextlib.suppress(SyntaxError, ValueError), warnings.catch_warnings(action="ignore"):
        module = ast.parse(text)
        for node in ast.walk(module):
            if isinstance(node, _DEFINITIONS) and _first_line(node) == code.co_firstlineno:
                own = ast.get_source_segment(text, node, padded=True) or ""
                own = f"({own.lstrip()})" if isinstance(node, ast.Lambda) else own
                source = FunctionSource(own, node.lineno, path)
                # A call compiles otherwise if its module was imported in the same file, but a
                # notebook compiles each statement alone.
                for imports in (set(_imported_names(module)), set()):
                    again = source.compiled(code.co_freevars, code.co_flags, imports)
                    if _behaviour(again) == _behaviour(code):
                        return source
    return None


def _first_line(node: ast.FunctionDef | ast.Lambda) -> int:
    return min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))


def _imported_names(node: ast.AST) -> Iterator[str]:
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.alias) and child.name != "*":
            yield child.asname or child.name.partition(".")[0]
        elif not isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield from _imported_names(child)


def inner_code(code: CodeType) -> list[CodeType]:
    return [each for each in code.co_consts if isinstance(each, CodeType)]


def nested_code(code: CodeType) -> list[CodeType]:
    """The code itself, and that of the functions within it at any depth."""
    return [code, *(each for inner in inner_code(code) for each in nested_code(inner))]


def _behaviour(value: object) -> object:
    """All that decides what code does. A constant's repr tells 1 from 1.0, and 0.0 from −0.0."""
    if isinstance(value, CodeType):
        names = value.co_names, value.co_varnames, value.co_freevars, value.co_cellvars
        counts = value.co_argcount, value.co_posonlyargcount, value.co_kwonlyargcount
        constants = [*map(_behaviour, value.co_consts)]
        return value.co_code, value.co_exceptiontable, names, counts, constants
    return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)
