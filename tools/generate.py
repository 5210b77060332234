"""Writes what follows from the tables of methods and statuses and the block definitions, so that all agree."""

import re
from pathlib import Path

import yaml
from gnuradio.wlidoa.estimation.methods import TABLE
from gnuradio.wlidoa.estimation.status import RULES

ROOT = Path(__file__).resolve().parents[1]
ORDER = (
    "array sla_source weight_designer admm_completer doa_sink completion_inspector direction_finder signal_finder "
    "tracker doa_display spatial_spectrum angle_stream "
    "doa_log web_server kraken_source usrp_source sla_stream_source band_source calibration snapshots "
    "recorder recording_source"
)
IN_PYTHON = {"array": ["SparseArray", "AntennaArray", "load_array"], "frequency_box": []}
INTRODUCTION = """# Block reference

All blocks are in Companion's *WLi DOA* category. This page is generated from their definitions in `grc/`.

```
SLA Source -------------------------------------------+
                                    +- Snapshots -----+-> Designer -> Completer -> Sink -> Tracker -> outputs
radio or recording -> Calibration --+- Signal Finder -+
```

The Tracker is optional. Direction Finder is Calibration, Snapshots and the three estimation blocks in one.
"""


def _name(definition: dict[str, str]) -> str:
    return definition["id"].partition("wlidoa_")[2]


def _paragraph(text: str) -> str:
    """Lines of the form "Name: meaning" become a list."""
    entries = [re.match(r"([^.:]{1,70}): (.*)", line) for line in text.splitlines()]
    if sum(map(bool, entries)) < 2:
        return text
    lines = zip(entries, text.splitlines(), strict=True)
    return "\n".join(f"- **{entry[1]}**: {entry[2]}" if entry else f"\n{line}\n" for entry, line in lines).strip()


def reference() -> str:
    order = ORDER.split()
    definitions = [yaml.safe_load(path.read_text()) for path in sorted((ROOT / "grc").glob("*.block.yml"))]
    definitions.sort(key=lambda definition: [*order, _name(definition)].index(_name(definition)))
    sections = [INTRODUCTION]
    for definition in definitions:
        names = ", ".join(f"`wlidoa.{name}`" for name in IN_PYTHON.get(_name(definition), [_name(definition)]))
        in_python = f"In Python: {names}.\n\n" if names else ""
        body = "\n\n".join(map(_paragraph, definition["documentation"].split("\n\n")))
        sections.append(f"## {definition['label']}\n\n{in_python}{body}\n")
    return "\n".join(sections)


def _with_method_options(definition: str) -> str:
    labels = ", ".join(method.label for method in TABLE.values())
    options = f"options: [{', '.join(TABLE)}]\n  option_labels: [{labels}]"
    return re.sub(r"(- id: method\n(?:  .*\n)*?  )options: .*\n.*", lambda found: found[1] + options, definition)


def _with_rows(page: str, heading: str, rows: list[tuple[str, ...]]) -> str:
    """`page` with new rows in the table whose heading starts as given."""
    text = "".join(f"| `{name}` | {' | '.join(cells)} |\n" for name, *cells in rows)
    return re.sub(rf"({re.escape(heading)}.*\n.*\n)(?:\|.*\n)*", lambda found: found[1] + text, page)


def _with_tables(page: str) -> str:
    methods = [(name, method.summary, method.limits) for name, method in TABLE.items()]
    rules = [*((rule.status, rule.words) for rule in RULES), ("ok", "None of the above holds.")]
    return _with_rows(_with_rows(page, "| Name | What it does |", methods), "| Status | When |", rules)


def generated() -> dict[Path, str]:
    """What each file should hold."""
    files = {path: _with_method_options(path.read_text()) for path in (ROOT / "grc").glob("*.block.yml")}
    api = ROOT / "docs" / "reference" / "api.md"
    return files | {api: _with_tables(api.read_text()), ROOT / "docs" / "reference" / "blocks.md": reference()}


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text)
