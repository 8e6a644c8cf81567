"""The public interface as text: one line for each name, member and command-line option.

``python tests/released/interface.py > tests/released/VERSION.txt`` records a release.
"""

import argparse
import dataclasses
import inspect
import re
import typing

import ltifdi
from ltifdi import cli

_PROTOCOLS = {"call", "contains", "float", "getitem", "iter", "len", "and", "or", "invert", "xor"}


def described(name):
    """Return the lines of a public name such as ``airdata.Trim``, by what each describes."""
    item = ltifdi
    for part in name.split("."):
        item = getattr(item, part)
    lines = {name: signature(item)}
    if inspect.isclass(item):
        bases = [b.__name__ for b in item.__mro__[1:-1] if b.__name__ in ltifdi.__all__]
        bases += [b.__name__ for b in item.__mro__[1:-1] if b.__module__ == "builtins"]
        lines |= {f"{name}.<{base}>": "" for base in bases}
    return lines | members(name, item)


def signature(item):
    if not callable(item) or (inspect.isclass(item) and issubclass(item, BaseException)):
        return ""
    found = inspect.signature(item)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return re.sub(r" at 0x\w+", "", str(inspect.Signature(bare)))


def members(name, item):
    """Describe what a class has, or what a function returns, if that has no public name."""
    if inspect.isfunction(item):
        return private_results(name, item.__annotations__.get("return"))
    lines = {}
    for base in reversed(getattr(item, "__mro__", ())):
        if not base.__module__.startswith("ltifdi"):
            continue
        assigned = re.findall(r"self\.(\w+)(?=(?:, self\.\w+)*(?::[^=\n]+)? = )", source(base))
        for key in filter(is_public, (*assigned, *inspect.get_annotations(base), *vars(base))):
            member = getattr(item, key, None)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            lines[f"{name}.{key}"] = signature(member) if is_method else ""
            if is_method:
                lines |= members(f"{name}.{key}", member)
            elif dataclasses.is_dataclass(base):
                lines |= private_results(f"{name}.{key}", inspect.get_annotations(base).get(key))
    return lines


def private_results(name, kind):
    lines = {}
    for inner in typing.get_args(kind):
        lines |= private_results(name, inner)
    module = getattr(kind, "__module__", "")
    ours = inspect.isclass(kind) and module.startswith("ltifdi") and ".numerics" not in module
    if ours and kind.__name__ not in (*ltifdi.__all__, *ltifdi.airdata.__all__):
        lines |= members(name, kind)
    return lines


def source(kind):
    file = inspect.getfile(kind)  # A dataclass also has generated methods, without source.
    methods = [inspect.unwrap(each) for each in vars(kind).values() if inspect.isfunction(each)]
    return "".join(inspect.getsource(m) for m in methods if m.__code__.co_filename == file)


def is_public(key):
    return not key.startswith("_") or (key.startswith("__") and key.strip("_") in _PROTOCOLS)


def options(parser=None, command="ltifdi"):
    """Return the lines of the command line. Each choice has its own, so that more may be added."""
    lines, place = {}, 0
    for action in (parser or cli._parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                lines |= options(inner, f"{command}:{name}")
            continue
        place += not action.option_strings
        kind = type(action).__name__.strip("_").removesuffix("Action")
        for flag in action.option_strings or [place]:
            traits = f"nargs={action.nargs} default={action.default} required={action.required}"
            lines[f"{command}:{flag}"] = f"{kind} {traits}"
            lines |= {f"{command}:{flag}={choice}": "" for choice in action.choices or ()}
    return lines


if __name__ == "__main__":
    for name in [*ltifdi.__all__, *(f"airdata.{name}" for name in ltifdi.airdata.__all__)]:
        for line in described(name).items():
            print(" ".join(line).strip())
    for line in options().items():
        print(" ".join(line).strip())
