"""The counts of a run."""

from collections import Counter, defaultdict

from harness import print_table

COLUMNS = ["kills", "with a store", "found whole", "found absent", "violations"]
# With fewer, a stale view could pass unseen.
LEAST_SHARE_FROM_VIEWS = 0.25


class Report:
    def __init__(self) -> None:
        self.counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.answers = self.answers_from_views = 0

    def total(self) -> Counter[str]:
        return sum(self.counts.values(), Counter())

    def has_tried_views(self) -> bool:
        return self.answers_from_views > self.answers * LEAST_SHARE_FROM_VIEWS

    def holds(self) -> bool:
        return self.has_tried_views() and not self.total()["violations"]

    def show(self) -> None:
        lines = [*sorted(self.counts.items(), key=lambda line: line[0].lower()), ("in all", self.total())]
        print_table(["in flight", *COLUMNS], [[name, *(f"{n[column]:,}" for column in COLUMNS)] for name, n in lines])
        verdict = "" if self.has_tried_views() else " That is too few."
        print(f"Views gave {self.answers_from_views:,} of the {self.answers:,} answers that were checked.{verdict}")
