"""What a function's code says, in a form that does not depend on its layout or on the version of Python."""

from __future__ import annotations

import ast
import dis
import functools
import linecache
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType
from typing import Any

_UNSPOKEN = ("annotation", "returns", "type_comment", "kind", "ctx")
_LOOKING_UP = {"globals", "eval", "exec"}


@functools.lru_cache(maxsize=4096)
def form_of(code: CodeType, file: str) -> str:
    """The first answer is kept, so that editing the `file` does not change a function that is already loaded."""
    return written_form(code) or bytecode(code)


def written_form(code: CodeType) -> str | None:
    """The syntax of the function, if its file still compiles to this very code."""
    linecache.checkcache(code.co_filename)
    tree, compiled = _compiled("".join(linecache.getlines(code.co_filename)))
    steps = bytecode(code)
    for twin in compiled:
        if twin.co_qualname == code.co_qualname and bytecode(twin) == steps and (node := _definition(tree, twin)):
            # Defaults and decorators count by the values that they gave.
            parameters = [
                [one.arg for one in kind] for kind in (node.args.posonlyargs, node.args.args, node.args.kwonlyargs)
            ]
            return ascii((parameters, syntax([node.args.vararg, node.args.kwarg]), syntax(node.body)))
    return None


def bytecode(code: CodeType) -> str:
    """The form of a function that has no source. It differs between versions of Python."""

    def constant(value: Any) -> Any:
        if isinstance(value, frozenset):
            return sorted(map(ascii, value))
        return bytecode(value) if isinstance(value, CodeType) else value

    # Constants go by value, so that the docstring, which is never loaded, and its place among them drop out.
    steps = [(step.opname, constant(step.argval)) for step in dis.get_instructions(code)]
    return ascii((steps, code.co_varnames[: code.co_argcount + code.co_kwonlyargcount], code.co_exceptiontable))


def syntax(node: Any) -> Any:
    """A tree without docstrings, annotations and empty fields, of which each version of Python has its own."""
    if isinstance(node, list):
        return [syntax(item) for item in node if not (isinstance(item, ast.Expr) and _is_text(item.value))]
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):  # some versions add empty parts
        return "f", [syntax(part) for part in node.values if not (_is_text(part) and ast.literal_eval(part) == "")]
    if not isinstance(node, ast.AST):
        return node
    fields = [(name, syntax(value)) for name, value in ast.iter_fields(node) if name not in _UNSPOKEN]
    return type(node).__name__, sorted(pair for pair in fields if pair[1] not in (None, []))


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


@functools.lru_cache(maxsize=64)
def _compiled(source: str) -> tuple[ast.Module, list[CodeType]]:
    with warnings.catch_warnings(action="ignore"), suppress(SyntaxError, ValueError):
        return ast.parse(source), list(nested(compile(source, "", "exec", dont_inherit=True)))
    return ast.Module([], []), []


def nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def _definition(tree: ast.Module, code: CodeType) -> ast.FunctionDef | ast.Lambda | None:
    lambdas = []
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and node.name == code.co_name:
            if (node.decorator_list[0] if node.decorator_list else node).lineno == code.co_firstlineno:
                return node
        elif isinstance(node, ast.Lambda) and code.co_name == "<lambda>" and node.lineno == code.co_firstlineno:
            lambdas.append(node)
    if len(lambdas) < 2:
        return next(iter(lambdas), None)
    # Of several on one line, it is the innermost whose body holds the instructions.
    places = [
        (at.lineno, at.col_offset)
        for step in dis.get_instructions(code)
        if (at := step.positions) and at.end_col_offset and step.opname != "RETURN_VALUE"
    ]
    for node in reversed(lambdas):
        body = node.body
        span: Any = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
        if places and all(span[0] <= place < span[1] for place in places):
            return node
    return None


@functools.lru_cache(maxsize=4096)
def names_in(code: CodeType) -> tuple[frozenset[str], frozenset[str]]:
    """The globals that the code may read, and every name that it mentions."""
    read: set[str] = set()
    mentioned: set[str] = set()
    texts: set[str] = set()
    for part in nested(code):
        mentioned.update(part.co_names)
        for step in dis.get_instructions(part):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                read.add(step.argval)
            elif step.opcode in dis.hasconst:
                texts.update(filter(lambda text: isinstance(text, str), as_tuple(step.argval)))
    if read & _LOOKING_UP:
        read.update(word for text in texts for word in re.findall(r"\w+", text))
    return frozenset(read), frozenset(mentioned | read | set(filter(str.isidentifier, texts)))


def as_tuple(constant: Any) -> tuple[Any, ...]:
    return constant if isinstance(constant, tuple) else (constant,)


def compiled_file(source: str) -> CodeType | None:
    return next(iter(_compiled(source)[1]), None)


def outline(source: str) -> tuple[str, set[str], dict[str, Any]]:
    """A file's syntax, the names that it mentions, and the literals that it assigns at its top level."""
    tree, compiled = _compiled(source)
    if not compiled:
        return source, set(), {}
    literals = {}
    for node in tree.body:
        match node:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, ast.expr() as value):
                with suppress(ValueError, TypeError):
                    literals[name] = ast.literal_eval(value)
    return ascii(syntax(tree)), {name for code in compiled[1:] for name in names_in(code)[1]}, literals
