"""Reading the finished pages, so that notebooks and slides carry the very numbers that Sphinx gave."""

import copy
import re
from dataclasses import dataclass
from pathlib import Path

from bs4 import BeautifulSoup, Tag
from docutils.nodes import make_id

_CHART = re.compile(r'<div class="pf-chart">.*?</script></div>', re.DOTALL)


@dataclass(frozen=True)
class Page:
    """The charts are set aside as text: they are most of the page, and the parser would garble their SVG."""

    article: Tag
    charts: list[str]

    @classmethod
    def read(cls, path: Path) -> "Page":
        page = path.read_text(encoding="utf-8")
        start = page.index('<article class="bd-article"')  # the menus around it are slow to parse
        stop = page.rindex("</article>")
        text = page[start:stop]
        charts = _CHART.findall(text)
        numbers = iter(range(len(charts)))
        without_charts = _CHART.sub(lambda _: f"<pf-chart>{next(numbers)}</pf-chart>", text)
        soup = BeautifulSoup(without_charts, "html.parser")
        for anchor in soup.find_all("a", class_="headerlink"):
            anchor.decompose()
        return cls(soup.select("article.bd-article")[0], charts)

    @property
    def title(self) -> str:
        return heading_of(self.article)

    def exhibit(self, label: str) -> str:
        """The HTML of a figure or a table, without its caption."""
        exhibit = copy.copy(self.article.select(f"[id='{make_id(label)}']")[0])
        del exhibit["id"]
        for caption in exhibit.select("figcaption, caption"):
            caption.decompose()
        return re.sub(r"<pf-chart>(\d+)</pf-chart>", lambda match: self.charts[int(match[1])], str(exhibit))

    def labels(self) -> dict[str, str]:
        """What each label stands for, such as "Figure 2.1", "(2.1)" or a section's title."""
        found = {}
        for section in self.article.select("section"):
            for target in [section, *section.find_all("span", id=True, recursive=False)]:
                found[str(target["id"])] = heading_of(section)
        for part in self.article.select("figure[id], table[id], div.math[id]"):
            number = part.select_one(".caption-number, .eqno")
            if number:
                found[str(part["id"]).removeprefix("equation-")] = words(number)
        return found

    def terms(self) -> dict[str, str]:
        """A glossary's definitions, in Markdown, by term."""
        definitions = {}
        for term in self.article.select("dl.glossary > dt"):
            definition = words(term.find_next_siblings("dd")[0])
            definitions[words(term)] = re.sub(r"\\\((.+?)\\\)", r"$\1$", definition)
        return definitions


def words(tag: Tag) -> str:
    return " ".join(tag.get_text().split())


def heading_of(section: Tag) -> str:
    return words(section.find_all(re.compile(r"^h\d$"), limit=1)[0])


def read_pages(site: Path) -> dict[str, Page]:
    """By name, without the folder."""
    paths = [path for folder in ("book", "notebooks") for path in sorted((site / folder).glob("*.html"))]
    return {path.stem: Page.read(path) for path in paths}
