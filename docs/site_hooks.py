"""What MkDocs needs to make a site of pages that are written to be read as files."""

import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

DOCS = Path(__file__).resolve().parent
LINK = re.compile(r"\[([^]]*)\]\(([^)]*)\)")


def on_config(config: MkDocsConfig) -> None:
    """List under Guides any page that the navigation leaves out."""
    listed = re.findall(r"[\w-]+\.md", str(config.nav))
    (guides,) = (section["Guides"] for section in config.nav if "Guides" in section)
    guides += sorted(page.name for page in DOCS.glob("*.md") if page.name not in listed)


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add the README, as the first page, and the list of changes."""
    for source, name in (("README.md", "index.md"), ("CHANGELOG.md", "CHANGELOG.md")):
        text = (DOCS.parent / source).read_text(encoding="utf-8")
        text = re.sub(r"\]\((?!http|#|CHANGELOG)", "](../", text).replace("](../docs/", "](")
        files.append(File.generated(config, name, content=text))


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Set formulas in MathML, which needs no script, and unlink files that the site lacks."""

    def formula(block: re.Match[str]) -> str:
        return f'<div class="formula">{convert(block[1], display="block")}</div>'

    def link(found: re.Match[str]) -> str:
        outside = found[2].startswith("../") and (DOCS / found[2]).exists()
        return found[1] if outside else found[0]

    return LINK.sub(link, re.sub(r"(?ms)^```math\n(.*?)\n```", formula, markdown))
