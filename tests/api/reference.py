"""Write docs/api.md from the docstrings: `python -m tests.api.reference`."""

import inspect
import textwrap
from pathlib import Path

from numpydoc.docscrape import NumpyDocString

import mgtiles
from mgtiles import settings

PAGE = Path(__file__).parents[2] / "docs" / "api.md"
SECTIONS = {
    "Denoising": ["denoise", "solve", "denoise_file", "open", "curvature"],
    "Reconstruction": ["reconstruct_ct", "reconstruct_mri", "cartesian_mask", "radial_mask"],
    "Results": ["Result", "Report", "Progress"],
    "Figures": ["plot.preview", "plot.energy", "plot.LiveView"],
    "Warnings": ["NoiseWarning", "ConvergenceWarning", "DataWarning"],
}
# Several functions share these, so the page has each table once.
OPTION_TABLES = {
    "Denoising options": settings.Settings,
    "Reconstruction options": settings.ReconstructionSettings,
    "Input options": settings.Reading,
    "Output options": settings.Storage,
    "Running options": settings.Execution,
}
INTRODUCTION = """\
<!-- Written by `python -m tests.api.reference`. Edit the docstrings, not this page. -->

# API reference

The names below and `mgtiles.__version__` are the public interface, together with the command's
flags. Later releases keep them working. [Usage](usage.md) shows them at work."""
OPTIONS_INTRODUCTION = """\
Options are keyword-only, and one that does not apply is an error. Each but `client` and `callback`
is also a flag, such as `--max-cycles`; `mgtiles COMMAND --help` lists a command's flags."""


def public(name):
    owner, _, last = name.rpartition(".")
    return getattr(getattr(mgtiles, owner) if owner else mgtiles, last)


def parsed(thing):
    return NumpyDocString(inspect.getdoc(thing))


def page():
    contents = [
        [f"[{title}](#{_anchor(title)})", ", ".join(f"[`{n}`](#{_anchor(n)})" for n in names)]
        for title, names in SECTIONS.items()
    ]
    contents.append(["[Options](#options)", ", ".join(map(_link, OPTION_TABLES))])
    parts, options = [INTRODUCTION, _table(["", "Names"], contents)], {}
    for title, names in SECTIONS.items():
        parts.append(f"## {title}")
        for name in names:
            parts += _describe(name, options)
    parts += ["## Options", OPTIONS_INTRODUCTION]
    for title in OPTION_TABLES:
        parts += [f"### {title}", _entries("Option", options[title].values())]
    return "\n\n".join(parts) + "\n"


def _describe(name, options):
    """Return the paragraphs for one name. Its shared options are added to `options`."""
    thing = public(name)
    text = parsed(thing)
    tables = _shared(text["Parameters"], getattr(thing, "options", {}))
    for title, entries in tables.items():
        options.setdefault(title, {}).update({entry.name: entry for entry in entries})
    own = [entry for entry in text["Parameters"] if not any(entry in t for t in tables.values())]
    parts = [f"### {name}", _signature(name, thing, own, bool(tables))]
    parts += [_prose(text["Summary"]), _prose(text["Extended Summary"])]
    parts += [_entries("Parameter", own), _entries("Attribute", text["Attributes"])]
    if tables:
        *first, last = (_some(*pair) for pair in tables.items())
        parts.append(f"It also takes {', '.join(first)}{' and ' * bool(first)}{last}.")
    for heading in ("Returns", "Raises", "Warns"):
        rows = [[f"`{entry.type}`", _cell(entry.desc)] for entry in text[heading]]
        parts.append(rows and _table([heading, ""], rows))
    parts.append(_methods(thing))
    parts.append(_prose(text["Notes"]))
    lead, _, example = "\n".join(text["Examples"]).partition(">>>")
    parts += [lead.strip(), f"```pycon\n>>>{example.rstrip()}\n```"]
    return [part for part in parts if part]


def _declared(title):
    """Return the options of a table, without those that another table has for it."""
    group = OPTION_TABLES[title]
    inherited = group.__base__.options() if group.__base__ in OPTION_TABLES.values() else {}
    return {name: option for name, option in group.options().items() if name not in inherited}


def _shared(parameters, options):
    """Return the entries that come from each table, of a function that takes `options`."""
    found = {}
    for title in OPTION_TABLES:
        names = {name for name, option in _declared(title).items() if options.get(name) is option}
        if names:
            found[title] = [entry for entry in parameters if entry.name in names]
    return found


def _some(title, entries):
    """Return a link to a table of options, and name those that are taken if not all are."""
    names = ", ".join(f"`{entry.name}`" for entry in entries)
    return f"the {_link(title)}" + f" ({names} only)" * (len(entries) < len(_declared(title)))


def _signature(name, thing, own, has_options):
    if not inspect.isfunction(thing):
        return ""
    names = {entry.name.lstrip("*") for entry in own}
    kept = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(thing).parameters.values()
        if p.name in names
    ]
    if has_options:
        kept.append(inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD))
    line = f"mgtiles.{name}{inspect.Signature(kept)}".replace("'", '"')
    return f"```text\n{textwrap.fill(line, 96, subsequent_indent='    ')}\n```"


def _methods(thing):
    members = vars(thing) if inspect.isclass(thing) else {}
    found = {name: getattr(thing, name) for name in members if not name.startswith("_")}
    rows = [
        [f"`{n}`", _cell(parsed(m)["Summary"])] for n, m in found.items() if inspect.isroutine(m)
    ]
    return rows and _table(["Method", ""], rows)


def _entries(heading, entries):
    rows = [[f"`{entry.name}`", _cell([entry.type]), _cell(entry.desc)] for entry in entries]
    return rows and _table([heading, "Type", ""], rows)


def _table(header, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _cell(lines):
    return " ".join(line.strip() for line in lines).replace("|", "\\|")


def _prose(lines):
    return "\n".join(lines).strip().replace("::\n", ":\n")


def _anchor(title):
    return title.lower().replace(".", "").replace(" ", "-")


def _link(title):
    return f"[{title.lower()}](#{_anchor(title)})"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
