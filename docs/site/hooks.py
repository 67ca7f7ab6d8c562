"""What MkDocs needs to show pages that are written to be read as plain Markdown."""

import base64
import re
from pathlib import Path

import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from pygments.formatters import HtmlFormatter

ROOT = Path(__file__).parents[2]


def anchor(title: str, separator: str = "-") -> str:
    """A heading's anchor as GitHub makes it, so that one link serves both."""
    return re.sub(r"[^\w -]", "", title.lower()).replace(" ", separator)


def on_config(config: MkDocsConfig) -> None:
    """The navigation has the index's sections, and the page that starts each of their rows."""
    config.mdx_configs["toc"]["slugify"] = anchor
    config.nav = [{"Contents": "index.md"}]
    index = (ROOT / "docs" / "index.md").read_text("utf-8")
    for title, body in re.findall(r"^##+ (.*)\n((?:(?!#).*\n)*)", _relinked(index), re.MULTILINE):
        if links := re.findall(r"^\| \[(.*?)\]\((.*?)\)", body, re.MULTILINE):
            config.nav.append({title: [{name.replace("`", ""): path} for name, path in links]})


def on_files(files: Files, config: MkDocsConfig) -> None:
    """The styles, and what the pages link to outside `docs/`."""
    styles = Path(__file__).with_name("manual.css").read_text("utf-8")
    added: dict[str, str | bytes] = {
        "manual.css": HtmlFormatter().get_style_defs(".codehilite") + "\n" + styles,
        "CONTRIBUTING.md": (ROOT / "CONTRIBUTING.md").read_text("utf-8").replace("](docs/", "]("),
        "LICENSE.txt": (ROOT / "LICENSE").read_bytes(),
    }
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        added |= _notebook(path)
    for name, content in added.items():
        files.append(File.generated(config, name, content=content))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    return markdown if page.file.src_uri.startswith("notebooks/") else _relinked(markdown)


def on_page_content(html: str, **_: object) -> str:
    """GitHub needs a bar in a table's code to be escaped, and Python-Markdown keeps the escape."""
    return re.sub(r"<td.*?</td>", lambda cell: cell[0].replace("\\|", "|"), html)


def _relinked(markdown: str) -> str:
    markdown = re.sub(r"\]\(\.\./(notebooks/\w+)\.ipynb", r"](\1.md", markdown)
    markdown = re.sub(r"\]\((\.\./)?LICENSE\)", "](LICENSE.txt)", markdown)
    return markdown.replace("](../CONTRIBUTING.md", "](CONTRIBUTING.md")


def _notebook(path: Path) -> dict[str, str | bytes]:
    """A page of its cells and saved results, its pictures, and the file itself."""
    found: dict[str, str | bytes] = {f"notebooks/{path.name}": path.read_bytes()}
    blocks = []
    for cell in nbformat.read(path, as_version=4).cells:
        if cell.cell_type == "markdown":
            blocks.append(cell.source.replace("](../docs/", "](../"))
            continue
        blocks.append(f"```python\n{cell.source}\n```")
        for output in cell.outputs:
            data = output.get("data") or {"text/plain": output.text}
            if "image/png" in data:
                name = f"{path.stem}-{len(found)}.png"
                found[f"notebooks/{name}"] = base64.b64decode(data["image/png"])
                blocks.append(f"![The plot that the cell above draws]({name})")
            else:
                blocks.append(f"```text\n{data['text/plain'].rstrip()}\n```")
    blocks.append(f"To run it yourself, [download this notebook]({path.name}).")
    return found | {f"notebooks/{path.stem}.md": "\n\n".join(blocks)}
