"""Sphinx settings for `make docs`. The pages are plain Markdown; this adds what a site needs."""

import html
import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers import TextLexer

CHECKOUT = Path(__file__).resolve().parents[1]

project = html_title = "wncs-emulator"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"
smartquotes = False
myst_enable_extensions = ["attrs_inline"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_attr_annotations = False
add_module_names = False
html_theme = "furo"
html_math_renderer = "mathml"
html_show_search_summary = False  # excerpts need a server, and the site opens from disk
html_copy_source = html_show_copyright = False

_LINK_OUT_OF_DOCS = re.compile(r"\]\(\.\./([^)#\s]+?)/?\)")
_LANGUAGES = {".py": "python", ".toml": "toml", ".c": "c", ".xml": "xml", ".yml": "yaml"}


def setup(app):
    app.connect("source-read", _adapt_page)
    app.connect("html-collect-pages", _pages_of_linked_files)
    app.connect("autodoc-process-docstring", _keep_colon_as_text, priority=100)
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
    for language in ("csv", "mermaid"):
        app.add_lexer(language, TextLexer)


def _adapt_page(app, name, source):
    text = _LINK_OUT_OF_DOCS.sub(_link_to_page_of_file, source[0])
    if name == "index":
        text += _navigation(text)
    elif name == "python":
        text = re.sub(r"(?m)^- `(wncs\.[\w.]+)`$", _docstring, text)
    source[0] = text


def _navigation(index):
    """The first link of each table row in index.md, under that table's heading."""
    trees = []
    for section in index.split("\n## ")[1:]:
        pages = re.findall(r"(?m)^\|.*?\]\(([\w-]+)\.md\)", section)
        options = [":hidden:", f":caption: {section.splitlines()[0]}", ""]
        trees.append("\n".join(["", "```{toctree}", *options, *pages, "```", ""]))
    return "".join(trees)


def _docstring(item):
    name = item[1]
    kind = "class" if name.rpartition(".")[2][0].isupper() else "function"
    return f"```{{eval-rst}}\n.. auto{kind}:: {name}\n```\n"


def _keep_colon_as_text(app, kind, name, value, options, lines):
    """Napoleon would read the words before a colon as the type of a property."""
    if kind in ("property", "attribute") and lines:
        lines[0] = lines[0].replace(": ", " — ")


def _link_to_page_of_file(link):
    # A link to a missing file stays as it is, so that the build reports it as broken.
    return f"](source/{link[1]}.html){{.external}}" if (CHECKOUT / link[1]).exists() else link[0]


def _pages_of_linked_files(app):
    """A page for each file or folder outside docs/ that the manual links to."""
    linked = {
        CHECKOUT / name
        for page in Path(app.srcdir).glob("*.md")
        for name in _LINK_OUT_OF_DOCS.findall(page.read_text(encoding="utf-8"))
    }
    linked |= {file for path in linked for file in _files_under(path)}
    for path in filter(Path.exists, linked):
        name = html.escape(path.relative_to(CHECKOUT).as_posix())
        body = f"<h1>{name}</h1>{_shown(path, app.builder.highlighter)}"
        yield f"source/{name}", {"title": name, "body": body}, "page.html"


def _files_under(folder):
    return sorted(
        path
        for path in folder.rglob("*")
        if path.is_file() and not any(part[0] in "._" for part in path.relative_to(folder).parts)
    )


def _shown(path, highlighter):
    if path.is_dir():
        names = (html.escape(file.relative_to(path).as_posix()) for file in _files_under(path))
        items = (f'<li><a href="{path.name}/{name}.html">{name}</a></li>' for name in names)
        return f"<ul>{''.join(items)}</ul>"
    try:
        text = path.read_text(encoding="utf-8")
    except UnicodeDecodeError:
        return "<p>This file is not text. It is in the repository under that name.</p>"
    return highlighter.highlight_block(text, _LANGUAGES.get(path.suffix, "text"))


def _write_mathml(writer, node):
    """Browsers draw MathML themselves, so the site needs no script from the web."""
    if isinstance(node, nodes.math_block):
        mathml = convert(node.astext(), display="block")
        writer.body.append(f'<div style="overflow: auto hidden; padding: 0.5em 0">{mathml}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode
