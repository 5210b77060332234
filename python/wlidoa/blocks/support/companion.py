"""Plain sentences in GNU Radio Companion for what is wrong with a block.

A block's definition can only assert expressions of its own parameters, and Companion quotes the ones that fail. So
each of our asserts reads `"A sentence." and condition`, and `explain` cuts the quotation down to the sentence.

For that, and to look at the rest of the flowgraph, `explain` needs the block itself. An assert cannot see that, but a
template can, so each definition's `imports` template leaves it among the block's names as `this_block`.
"""

from __future__ import annotations

import contextlib
import re
from typing import Any

_QUOTED_ASSERT = re.compile(r'Assertion ""(?P<sentence>[^"]+)" and .*" (?P<outcome>failed|did not evaluate)\.')
_TEXT_TYPES = ("string", "file_open", "file_save")


def explain(block: Any = None) -> bool:
    """The last assert of each definition. It always holds. Without a block, Companion's own messages stay."""
    with contextlib.suppress(AttributeError):
        if (name := _missing_array(block)) is not None:
            _blame_the_array(block, name)
            return True
        _keep_the_sentences(block)
        if "snapshots" in block.params:
            _compare_snapshots(block)
        if block.is_variable:
            _check_the_value(block)
    return True


def _keep_the_sentences(block: Any) -> None:
    # A parameter that cannot be evaluated says so itself, and the asserts that trip over it would only mislead.
    are_evaluated = all(param.is_valid() for param in block.params.values())
    messages = list(block._error_messages)
    block._error_messages.clear()
    for message in messages:
        if not (quoted := _QUOTED_ASSERT.fullmatch(message)):
            block.add_error_message(message)
        elif are_evaluated or quoted["outcome"] == "failed":
            block.add_error_message(quoted["sentence"])


def _check_the_value(block: Any) -> None:
    """Takes the place of Companion's check of this variable, which would quote the whole expression of its value."""
    block._validate_var_value = lambda: None
    if block.is_valid():
        try:
            block.evaluate(block.value)
        except Exception as error:  # the parameters are the user's own expressions
            block.add_error_message(f"{block.label} is not valid: {error}")


def _missing_array(block: Any) -> str | None:
    """What the block takes for an array's ID, if there is no such array."""
    if "array" in block.params:
        param = block.params["array"]
        return None if hasattr(param.get_evaluated(), "sensors") else str(param.value).strip()
    expressions = (str(param.value) for param in block.params.values() if param.dtype not in _TEXT_TYPES)
    uses = any(re.search(r"\barray\.", expression) for expression in expressions)
    return "array" if uses and "array" not in block.parent_flowgraph.namespace else None


def _blame_the_array(block: Any, name: str) -> None:
    """Every port and assert that needs the array has failed too. One message in the flowgraph stands for all."""
    for port in block.ports():
        _ = port.vlen, port.multiplicity  # or they would fail later, when they are first read
    for element in (block, *block.params.values(), *block.ports()):
        element._error_messages.clear()
    blocks = [other for other in block.parent_flowgraph.iter_enabled_blocks() if "wlidoa" in other.key]
    arrays = {other.name: other for other in blocks if other.key == "variable_wlidoa_array"}
    first = next((other for other in blocks if _missing_array(other) == name), block)
    if first is not block:
        return
    if name in arrays:
        block.add_error_message(f'The array "{name}" is not valid. Mend that variable first.')
    elif arrays:
        block.add_error_message(
            f'No array has the ID "{name}". Change the ID of "{next(iter(arrays))}" to {name}, or name it under Array.'
        )
    else:
        block.add_error_message(f'No array has the ID "{name}". Add an Antenna Array block, and set its ID to {name}.')


def _compare_snapshots(block: Any) -> None:
    """Follows the frames back to where they are made, so that each block on the way names the same cure."""
    origin, seen = block, set()
    while origin.name not in seen and "snapshots" in origin.params and origin.sinks:
        seen.add(origin.name)
        origin = next((link.source_block for link in origin.sinks[0].connections(enabled=True)), origin)
    ours = block.params["snapshots"].get_evaluated()
    if (
        origin.key in ("wlidoa_snapshots", "wlidoa_signal_finder")
        and ours != block.params["array"].get_evaluated().sensors
    ):
        block.add_error_message(
            f"After a {origin.label} block, set Snapshots to {block.params['array'].value}.sensors."
            + " The Direction Finder block does all of these steps without that setting." * ("snapshots" in origin.key)
        )
    elif "snapshots" in origin.params and ours != origin.params["snapshots"].get_evaluated():
        block.add_error_message(f'Set Snapshots to {origin.params["snapshots"].value}, as in "{origin.name}".')
