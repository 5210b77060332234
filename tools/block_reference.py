"""Writes docs/blocks.md from the block definitions, so that Companion and the manual say the same."""

import re
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parents[1]
ORDER = (
    "array sla_source weight_designer admm_completer doa_sink doa_display doa_log kraken_source usrp_source "
    "sla_stream_source calibration snapshots recorder recording_source"
)
INTRODUCTION = """# Block reference

All blocks are in Companion's *WLi DOA* category. This page is generated from their definitions in `grc/`.

```
SLA Source -------------------------------------+
                                                +-> Weight Designer -> Completer -> DOA Sink -> display, log, ZeroMQ
radio or recording -> Calibration -> Snapshots -+
```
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
        python_name = "SparseArray" if _name(definition) == "array" else _name(definition)
        body = "\n\n".join(map(_paragraph, definition["documentation"].split("\n\n")))
        sections.append(f"## {definition['label']}\n\nIn Python: `wlidoa.{python_name}`.\n\n{body}\n")
    return "\n".join(sections)


if __name__ == "__main__":
    (ROOT / "docs" / "blocks.md").write_text(reference())
