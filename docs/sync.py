"""Run this to bring the manual's generated blocks in step with their sources.

A block follows a line such as ``<!-- from figures/noise.txt -->``, and ends at ``<!-- end -->``.
"""

import ast
import inspect
import re
from functools import cached_property
from operator import attrgetter
from pathlib import Path

import lppg_nb as lp

DOCS = Path(__file__).parent
MODES = lp.Tone | lp.Decay | lp.Offset
BLOCK = re.compile(r"(<!-- from (.+?) -->\n).*?(<!-- end -->)", re.DOTALL)
SECTION = re.compile(r"^(\w+)\n-{3,}\n", re.MULTILINE)
FIELD = re.compile(r"^(\S.*?)(?: : (.*))?$((?:\n+ .*)*)", re.MULTILINE)


def prose(text):
    """Return reStructuredText as one line of Markdown."""
    return re.sub(r"`+~?", "`", " ".join(text.split()))


def call(name, value):
    """Return a name with its parameters and their defaults, if users call it."""
    built = inspect.isclass(value) and issubclass(
        value, lp.Method | lp.HankelOperator | lp.Operand | lp.Iterate | lp.LowRank | MODES
    )
    if not (built or inspect.isfunction(value)):
        return f"`{name}`"
    listed = [each.replace(annotation=each.empty) for each in inspect.signature(value).parameters.values()]
    return f"`{name}{inspect.Signature([each for each in listed if each.name != 'self'])}`"


def parse(value):
    """Return the summary of a numpydoc docstring, and a bullet for each field of its sections."""
    summary, *sections = SECTION.split(inspect.getdoc(value))
    bullets = []
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title not in ("Parameters", "Attributes", "Returns", "Raises", "Warns"):
            continue
        for names, kind, text in FIELD.findall(body):
            if title in ("Parameters", "Attributes"):
                label = f"`{names}`" + (f" ({prose(kind)})" if kind else "")
            else:
                label = f"*{title}* {prose(names)}"
            bullets.append(f"- {label}: {prose(text)}" if text else f"- {label}.")
    return summary.strip(), bullets


def members(value):
    """Yield the bullets of a class's methods and properties. Those of a base class are listed only there."""
    inherited = [
        name for base in (lp.HankelOperator, lp.Method) if base in value.__mro__[1:] for name in dir(base)
    ]
    for name, member in vars(value).items():
        described = inspect.isfunction(member) or isinstance(member, property | cached_property)
        if described and not name.startswith("_") and name not in inherited:
            summary, bullets = parse(member)
            yield f"- {call(name, member)}: {prose(summary)}"
            yield from (f"  {bullet}" for bullet in bullets)


def entry(name):
    """Return the section of one public name: its call, its description, and all its fields and members."""
    value = attrgetter(name)(lp)
    summary, bullets = parse(value)
    if inspect.isclass(value):
        bullets += members(value)
    signature = call(name, value)
    paragraphs = [
        signature if "(" in signature else "",
        *map(prose, summary.split("\n\n")),
        "\n".join(bullets),
    ]
    return "\n\n".join([f"### `{name}`", *filter(None, paragraphs)]) + "\n"


def source(words):
    """Return a block's text: entries of the API, a file, or some functions of a script."""
    first, *names = words.split()
    if first == "lppg_nb":
        return "\n".join(map(entry, names))
    text = (DOCS / first).read_text(encoding="utf-8")
    if not names:
        return text
    chosen = [
        ast.get_source_segment(text, node)
        for node in ast.parse(text).body
        if getattr(node, "name", "") in names
    ]
    return "```python\n" + "\n\n\n".join(chosen) + "\n```\n"


def synced(page):
    """Return a page's text with every block regenerated."""
    return BLOCK.sub(
        lambda found: f"{found[1]}\n{source(found[2])}\n{found[3]}", page.read_text(encoding="utf-8")
    )


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        page.write_text(synced(page), encoding="utf-8")
