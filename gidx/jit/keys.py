"""Each kernel's key: a digest of all that its machine code depends on, and of nothing else.

That is the syntax trees of the functions that it reaches, the values and types of the globals that they name, and the
code generator. Run as a child process, with the package's digest, this prints the manifest of all the keys.
"""

import ast
import json
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, get_args, get_origin

import numpy as np

from gidx.jit.arrays import Array, annotations_of, layout_of
from gidx.jit.cache import imported_kernels
from gidx.jit.kernel import Kernel, intrinsic_names
from gidx.jit.sources import PACKAGE, SOURCES_CHANGED, import_afresh, kernel_modules, package_digest, short_digest

_GENERATOR_FILES = ("arrays", "calls", "codegen", "frontend", "lowering", "targets")


@cache
def _statements(path: str | Path) -> list[ast.stmt]:
    """A file's top-level statements, with no docstrings or function annotations."""
    tree = ast.parse(Path(path).read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node) is not None:
            del node.body[0]
        if isinstance(node, ast.FunctionDef):
            node.returns = None
        elif isinstance(node, ast.arg):
            node.annotation = None
    return tree.body


def _lowered_name(statement: ast.stmt) -> str | None:
    """The intrinsic whose code a statement of `lowering.py` generates."""
    for node in ast.walk(statement):
        match node:
            case ast.Call(func=ast.Name(id="lowers"), args=[ast.Constant(value=str(name)), *_]):
                return name
    return None


@cache
def _generator_parts() -> dict[str | None, str]:
    """The code generator's syntax: for each intrinsic, and under None what all kernels share."""
    parts: dict[str | None, str] = {}
    for file in _GENERATOR_FILES:
        for statement in _statements(PACKAGE / "jit" / f"{file}.py"):
            name = _lowered_name(statement)
            parts[name] = parts.get(name, "") + ast.dump(statement)
    return parts


def _describe_type(annotation: Any) -> str:
    if layout := layout_of(annotation):
        return repr(layout)
    if get_origin(annotation) is tuple:
        return f"tuple{[_describe_type(member) for member in get_args(annotation)]}"
    if hasattr(annotation, "_fields"):
        members = {name: _describe_type(member) for name, member in annotations_of(annotation).items()}
        return f"{annotation.__name__}{members}"
    return repr(annotation)


def _signature(function: Any) -> str:
    return repr([_describe_type(annotation) for annotation in annotations_of(function).values()])


def _describe(value: Any, reached: list[Any]) -> str:
    """A global as compiled code sees it. Functions and kernels are added to `reached`."""
    if value is None or isinstance(value, int | float | str | bytes | range | np.generic):
        return f"{type(value).__name__} {value!r}"
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {value.strides} {short_digest(value.tobytes())}"
    if isinstance(value, tuple):
        return f"{_describe_type(type(value))}{[_describe(member, reached) for member in value]}"
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, Kernel):  # it is linked, so its body is no part of its caller
        reached.append(value)
        return value.name.symbol + _signature(value.function)
    if isinstance(value, type) and hasattr(value, "_field_defaults"):
        return _describe_type(value) + _describe(tuple(value._field_defaults.items()), reached)
    if isinstance(value, FunctionType) and value.__module__.startswith("gidx."):
        if value.__name__ in intrinsic_names:
            return value.__name__ + _generator_parts().get(value.__name__, "")
        reached.append(value)
    if callable(value):
        return f"{getattr(value, '__module__', '')}.{value.__name__}"
    raise TypeError(f"a kernel cannot use a global of type {type(value).__name__}")


def _named_globals(function: FunctionType, definition: ast.FunctionDef) -> Iterator[Any]:
    """The values of the globals that a function names, and of the attributes that it takes from modules."""

    def value_of(node: ast.AST) -> Any:
        if isinstance(node, ast.Name) and node.id not in function.__code__.co_varnames:
            return function.__globals__.get(node.id, node)
        if isinstance(node, ast.Attribute) and isinstance(owner := value_of(node.value), ModuleType):
            return getattr(owner, node.attr)
        return node

    for statement in definition.body:
        for node in ast.walk(statement):
            value = value_of(node)
            if not isinstance(value, ast.AST):
                yield value


@cache
def _function_parts(function: FunctionType) -> tuple[str, list[Any]]:
    """The description of one function, and the functions and kernels that it calls."""
    statements = _statements(function.__code__.co_filename)
    definitions = {node.name: node for node in statements if isinstance(node, ast.FunctionDef)}
    definition = definitions[function.__name__]
    reached: list[Any] = []
    values = (*_named_globals(function, definition), function.__defaults__)
    returns_view = function.__annotations__.get("return") is Array
    return f"{ast.dump(definition)} {returns_view} {_describe(values, reached)}", reached


def manifest_entry(kernel: Kernel) -> tuple[str, int, list[str]]:
    """The kernel's key, the size of what it reaches, and the symbols of the kernels that it calls."""
    reached: list[Any] = [kernel.function]
    parts = []
    for function in reached:
        if not isinstance(function, Kernel):
            description, called = _function_parts(function)
            parts.append(description)
            reached += [other for other in dict.fromkeys(called) if other not in reached]
    key = short_digest(*map(str.encode, [_generator_parts()[None], _signature(kernel.function), *parts]))
    return key, sum(map(len, parts)), [other.name.symbol for other in reached if isinstance(other, Kernel)]


def main(digest: str) -> int:
    import_afresh(kernel_modules())
    manifest = {name.symbol: manifest_entry(getattr(sys.modules[name.module], name.name)) for name in imported_kernels}
    print(json.dumps(manifest))
    return 0 if package_digest() == digest else SOURCES_CHANGED


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
