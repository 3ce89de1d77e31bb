"""What the site has beyond docs/: the README, the gallery, and the docstrings of public names."""

import re
from pathlib import Path

import griffe
from mkdocs.structure.files import File

import lcgraph

ROOT = Path(__file__).parents[2]
FIRST_CELL = re.compile(r"^\| `[^|]+", re.MULTILINE)
NAME = re.compile(r"`(\w+)`")


class Numpydoc(griffe.Extension):
    """Markdown lacks numpydoc's citations, and griffe takes a first choice for the default."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            text = re.sub(r"^\.\. \[(\d+)\]", r"\1.", obj.docstring.value, flags=re.MULTILINE)
            text = re.sub(r"\[(\d+)\]_", r"&#91;\1]", text)
            obj.docstring.value = re.sub(r" : \{(.*)\}", r" : Literal[\1]", text)


def reference_pages():
    """The file, the title and the public names of each section of the reference."""
    for section in (ROOT / "docs/reference.md").read_text(encoding="utf-8").split("\n## ")[1:]:
        title = section.partition("\n")[0]
        names = NAME.findall("".join(FIRST_CELL.findall(section)))
        file = re.sub(r"\W+", "-", title.lower())
        yield f"reference/{file}.md", title, [name for name in names if name in lcgraph.__all__]


def on_config(config):
    config.nav.append({"Reference": [file for file, _, _ in reference_pages()]})


def on_files(files, config):
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    for path in (ROOT / "gallery").rglob("*.*"):
        if path.suffix != ".pyc":
            place = path.relative_to(ROOT).as_posix()
            files.append(File.generated(config, place, abs_src_path=str(path)))
    for file, title, names in reference_pages():
        entries = "".join(f"::: lcgraph.{name}\n\n" for name in names)
        files.append(File.generated(config, file, content=f"# {title}\n\n{entries}"))


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "reference.md":
        linked = r"[`\1`][lcgraph.\1]"
        markdown = FIRST_CELL.sub(lambda cell: NAME.sub(linked, cell[0]), markdown)
    if page.file.src_uri.startswith("gallery/"):
        return markdown.replace("../docs/", "../")
    return markdown.replace("../gallery/", "gallery/").replace("../README.md", "index.md")
