"""Run this to bring the manual's generated blocks in step with their sources.

A block follows a line such as ``<!-- from figures/noise.txt -->``, and ends at ``<!-- end -->``.
"""

import ast
import inspect
import re
from pathlib import Path

import lppg_nb as lp

DOCS = Path(__file__).parent
BLOCK = re.compile(r"(<!-- from (.+?) -->\n).*?(<!-- end -->)", re.DOTALL)
# These get their parameters or attributes listed, and the last two their members too.
DETAILED = ("recover", "MappedHankel", "Result", "Modes")


def first_sentence(text):
    text = re.sub(r"`+~?", "`", " ".join(inspect.cleandoc(text).split("\n\n")[0].split()))
    return re.split(r"(?<=\S\.) ", text)[0]


def call(name, value):
    """Return a name with its parameters and their defaults, if users call it."""
    built = inspect.isclass(value) and issubclass(value, lp.Method | lp.HankelOperator | lp.Operand)
    if not (built or inspect.isfunction(value)):
        return f"`{name}`"
    listed = [each.replace(annotation=each.empty) for each in inspect.signature(value).parameters.values()]
    return f"`{name}{inspect.Signature([each for each in listed if each.name != 'self'])}`"


def fields(value):
    """Yield each parameter or attribute of a numpydoc docstring, with its first sentence."""
    section = re.search(r"(?:Parameters|Attributes)\n-+\n(.*?)(?:\n\n|$)", inspect.getdoc(value), re.DOTALL)[
        1
    ]
    for names, text in re.findall(r"^(\S[^:\n]*?) :.*((?:\n .*)*)", section, re.MULTILINE):
        yield f"`{names}`", first_sentence(text)


def members(value):
    for name, member in vars(value).items():
        if not name.startswith("_") and name not in value.__dataclass_fields__:
            yield call(name, member), first_sentence(member.__doc__)


def api(names):
    entries = []
    for name in names:
        value = lp
        for part in name.split("."):
            value = getattr(value, part)
        entries.append(f"- {call(name, value)}: {first_sentence(value.__doc__)}")
        if name in DETAILED:
            rows = [*fields(value), *(members(value) if name in DETAILED[2:] else ())]
            entries += [f"  - {label}: {text}" for label, text in rows if text]
    return "\n".join(entries) + "\n"


def source(words):
    """Return a block's text: entries of the API, a file, or some functions of a script."""
    first, *names = words.split()
    if first == "lppg_nb":
        return api(names)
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
