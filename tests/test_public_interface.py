"""Programs are written against what public_interface.txt lists. Lines may be added there, or grow at
their end by optional arguments, but none may go or change its meaning."""

import argparse
import inspect
from importlib import import_module
from pathlib import Path

import batlz
from batlz.cli import COMMANDS

PINNED = Path(__file__).resolve().with_name("public_interface.txt")


def signature(function):
    found = inspect.signature(function)
    parameters = [parameter.replace(annotation=parameter.empty) for parameter in found.parameters.values()]
    return str(found.replace(parameters=parameters, return_annotation=found.empty))


def describe_object(label, instance):
    for name in sorted(dir(instance)):
        owner = next((kind for kind in type(instance).__mro__ if name in vars(kind)), type(instance))
        if not name.startswith("_") and owner.__module__.startswith("batlz"):
            value = getattr(instance, name)
            yield f"{label}.{name}" + (signature(value) if inspect.isroutine(value) else "")


def describe():
    for name in batlz.__all__:
        value = getattr(batlz, name)
        if inspect.isclass(value) and issubclass(value, Exception):
            yield f"batlz.{name} < {value.__base__.__name__}"
        else:
            yield f"batlz.{name}" + (signature(value) if inspect.isfunction(value) else "")

    with batlz.open("a.batlz", "w") as writer:
        writer.add("m", b">a\nA\n")
        yield from describe_object("writer", writer)
    reader = batlz.open("a.batlz")
    objects = {"reader": reader, "members": reader.members, "member": reader.members["m"]}
    objects |= {"lines": reader.lines, "fasta": reader.fasta, "phrases": batlz.factorize(b"a")}
    for label, instance in objects.items():
        yield from describe_object(label, instance)
    yield from (f"info[{key!r}]" for key in reader.info)

    for command in sorted(COMMANDS):
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"batlz.cli.{command}").add_arguments(parser)
        for action in parser._actions:
            value = "" if action.nargs == 0 or not action.option_strings else " VALUE"
            yield f"batlz {command} {'|'.join(action.option_strings) or action.metavar}{value}"


def test_the_public_names_signatures_and_flags_are_as_pinned():
    assert list(describe()) == PINNED.read_text().splitlines()
