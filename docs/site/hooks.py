"""MkDocs hooks. They make the README the home page, and its tables of the manual the menu."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[2]


def readme():
    return (ROOT / "README.md").read_text(encoding="utf-8")


def on_config(config):
    config.nav = [{"Home": "index.md"}]
    for heading, table in re.findall(r"^\| (\w+) .*\n\|-.*\n((?:\| \[.*\n)+)", readme(), re.M):
        pages = re.findall(r"^\| \[(.+?)\]\(docs/(.+?)\)", table, re.M)
        config.nav.append({heading: [{title: page} for title, page in pages]})


def on_files(files, config):
    text = readme().replace("](docs/", "](")
    for name in ("LICENSE", "CITATION.cff"):
        text = text.replace(f"]({name})", f"]({name}.txt)")
        files.append(File.generated(config, f"{name}.txt", abs_src_path=str(ROOT / name)))
    files.append(File.generated(config, "index.md", content=text))


def on_page_markdown(markdown, **_):
    """In a table's code, GitHub needs a backslash before a bar, which MkDocs would print."""
    return re.sub(r"`[^`\n]+`", lambda code: code[0].replace(r"\|", "|"), markdown)
