"""The public interface of the uqflow that is imported, as plain data."""

import argparse
import dataclasses
import inspect
from unittest import mock

import uqflow
import uqflow.samplers
import uqflow_models
from uqflow.cli import main


def parameters(function):
    """`[name, kind, has a default]` of each parameter."""
    listed = inspect.signature(function).parameters.values()
    return [[one.name, one.kind.name, one.default is not one.empty] for one in listed]


def public_names(thing):
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    return sorted(name for name in {*dir(thing), *fields} if not name.startswith("_"))


def signatures():
    """By dotted name, the parameters of what users call, or `None` for an attribute or a class they only receive."""
    found = {}
    for module in (uqflow, uqflow.samplers, uqflow_models):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            received = name in ("Result", "Comparison", "Allocation", "ModelError", "RunsNeeded", "UQWarning")
            found[path] = parameters(thing) if callable(thing) and not received else None
            for member in public_names(thing) if inspect.isclass(thing) else ():
                value = getattr(thing, member, None)
                written = inspect.isfunction(value) or inspect.ismethod(value)
                found[f"{path}.{member}"] = parameters(value) if written else None
    return found


def flags():
    """By command and flag, whether it is required, and its number of values and their choices."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit) as parse:
        try:
            main([])
        except SystemExit:
            parser = parse.call_args.args[0]
    (commands,) = (action.choices for action in parser._actions if isinstance(action.choices, dict))
    return {
        command: {
            flag: {"required": action.required, "values": action.nargs, "choices": list(action.choices or ())}
            for action in own._actions
            for flag in action.option_strings or [action.dest]
        }
        for command, own in commands.items()
    }
