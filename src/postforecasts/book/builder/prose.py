"""From the book's MyST to Markdown that JupyterLab and Colab can show."""

import re
from pathlib import Path
from typing import Any

from docutils.nodes import make_id
from pybtex.database import parse_file
from pybtex.richtext import Text
from pybtex.style.formatting.plain import Style

from postforecasts.book.builder.built import Page

_ROLE = re.compile(r"(?<!`)\{([a-z:]+)\}`([^`]+)`")


class Prose:
    """Translates one notebook's passages, and remembers the terms and sources that its appendix must hold."""

    def __init__(self, book: "References") -> None:
        self.book = book
        self.terms: set[str] = set()
        self.cited: set[str] = set()

    def plain(self, text: str, caption: str | None = None) -> str:
        text = _ROLE.sub(self._role, text)
        text = re.sub(r"\$\$ \(([\w-]+)\)", lambda match: rf"\tag*{{{self.book.label(match[1])}}} $$", text)
        text = re.sub(r"(?m)^:{3,}\{([\w-]+)\} ?(.*)", lambda box: f"**{box[2] or box[1].title()}**\n", text)
        text = re.sub(r"(?m)^(:{3,}|:[\w-]+:( .*)?|\([\w-]+\)=)$", "", text)
        text = re.sub(r"(?m)^(.+)\n+: ", lambda term: f"- **{term[1].strip('*')}.** ", text)
        if caption:
            text = f"**{self.book.label(caption)}.** {text}"
        return text.strip()

    def appendix(self) -> list[str]:
        definitions = [f"- **{term}.** {self.book.terms[term]}" for term in sorted(self.terms, key=str.lower)]
        sources = sorted(f"- {self.book.entry(key)}" for key in self.cited)
        sections = {"Glossary": definitions, "References": sources}
        return [f"## {title}\n\n" + "\n".join(lines) for title, lines in sections.items() if lines]

    def _role(self, match: re.Match[str]) -> str:
        role = match[1]
        content = " ".join(match[2].split())
        shown, _, target = content.removesuffix(">").rpartition(" <")
        if role.startswith("cite"):
            return self._citation(role, content)
        if role == "term":
            self.terms.update(term for term in self.book.terms if term.lower() == target.lower())
            return f"[{shown or target}](#Glossary)"
        if role == "doc":
            return shown or f"*{self.book.title(target)}*"
        if role in ("numref", "eq", "ref"):
            label = self.book.label(target)
            return re.sub(r"%s|\{number\}", label.rpartition(" ")[2], shown) or label
        if role == "math":
            return f"${content}$"
        return f"`{shown or target.lstrip('~')}`"

    def _citation(self, role: str, content: str) -> str:
        keys = [key.strip() for key in re.sub(r"\{.*?\}", "", content).split(",")]
        self.cited.update(keys)
        named = [self.book.author_and_year(key) for key in keys]
        if role == "cite:t":
            return ", ".join(f"{authors} ([{year}](#References))" for authors, year in named)
        return "(" + "; ".join(f"{authors}, [{year}](#References)" for authors, year in named) + ")"


class References:
    """Everything that a passage may refer to."""

    def __init__(self, pages: dict[str, Page], bibliography: Path) -> None:
        self.headings = {name: page.title for name, page in pages.items()}
        self.labels = {label: text for page in pages.values() for label, text in page.labels().items()}
        self.terms = {term: text for page in pages.values() for term, text in page.terms().items()}
        self.sources: Any = parse_file(bibliography, "bibtex", encoding="utf-8").entries
        self.style = Style()  # slow to make

    def title(self, document: str) -> str:
        return re.sub(r"^(\d+|[A-Z])\. ", "", self.headings[document.rpartition("/")[2]])

    def label(self, name: str) -> str:
        return self.labels[make_id(name)]

    def author_and_year(self, key: str) -> tuple[str, str]:
        source = self.sources[key]
        people = source.persons.get("author") or source.persons["editor"]
        names = [str(Text.from_latex(" ".join(one.prelast_names + one.last_names))) for one in people]
        authors = " and ".join(names) if len(names) <= 2 else f"{names[0]} et al."
        return authors, source.fields["year"]

    def entry(self, key: str) -> str:
        return " ".join(self.style.format_entry(key, self.sources[key]).text.render_as("markdown").split())
