"""Which page runs when: the slowest first, and no two on the same work at once."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import TypeVar

Result = TypeVar("Result")


@dataclass(frozen=True)
class Schedule:
    """The settings of these names in ``_config.yml``."""

    slowest_first: list[str]
    #: Groups of pages that need the same cached results. The others wait for the first that is to run.
    shared_work: list[list[str]]

    def run(
        self, pages: list[str], execute: Callable[[str], Result], at_once: int
    ) -> Iterator[tuple[str, Result]]:
        """Each page with its result, as it finishes. After a failure, no further page starts."""
        waiting = self._in_order(pages)
        awaited = self._awaited(waiting)
        running: dict[Future[Result], str] = {}
        done: set[str] = set()
        with ThreadPoolExecutor(at_once) as pool:
            while waiting or running:
                ready = [page for page in waiting if awaited[page] <= done]
                for page in ready[: at_once - len(running)]:
                    waiting.remove(page)
                    running[pool.submit(execute, page)] = page
                finished, _ = wait(running, return_when=FIRST_COMPLETED)
                for future in finished:
                    page = running.pop(future)
                    done.add(page)
                    yield page, future.result()

    def _in_order(self, pages: list[str]) -> list[str]:
        places = {page: place for place, page in enumerate(self.slowest_first)}
        return sorted(pages, key=lambda page: places.get(page, len(places)))

    def _awaited(self, pages: list[str]) -> dict[str, set[str]]:
        """A page waits only for ones before it, so the first that is left can always start."""
        awaited: dict[str, set[str]] = {page: set() for page in pages}
        for group in self.shared_work:
            members = [page for page in pages if page in group]
            for page in members[1:]:
                awaited[page].add(members[0])
        return awaited
