"""The life of one folder: write, kill, start, check, and again."""

import time
from collections import defaultdict, deque
from collections.abc import Iterable
from http.client import HTTPException
from random import Random
from statistics import median
from threading import Timer

import psycopg

from harness import Server, happens, timed
from s3 import Moto

from .checks import check_leftovers, check_restart
from .folder import Folder
from .model import State
from .report import Report
from .scenes import OPENING, SCENES, WRITES, Scene
from .writes import Maker

START, MOVE, NOTHING = "the start", "the move to a store", "nothing: the work had just ended"


class Pace:
    """How long each kind of work has lately taken, so that kills fall all over it on any machine."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=9))

    def moment(self, dice: Random, work: str) -> float:
        return dice.uniform(0, 1.1) * median(self.seconds[work] or self.seconds[START] or [0.02])


class Killer:
    def __init__(self, folder: Folder, dice: Random, pace: Pace, report: Report) -> None:
        self.folder, self.dice, self.pace, self.report = folder, dice, pace, report
        self.state = State()
        # The write that got no reply, and the state that it would leave.
        self.in_doubt: tuple[str, State] | None = None
        self.kills: list[str] = []

    def run(self, kills: int, store: Moto | None) -> None:
        """With a store, half of the folders begin on disk, and move there after their first kill."""
        self.folder.store = store if self.dice.random() < 0.5 else None
        while True:
            if len(self.kills) < kills and self.state.tables and self.folder.store is not store:
                self.folder.store = store
                self.kill_starting(MOVE)
            while len(self.kills) < kills and self.dice.random() < 0.1:
                self.kill_starting(START)
            client = self.restart()
            if len(self.kills) == kills:
                break
            self.kill_working(client, self.dice.choice(SCENES))
        # A store may finish an upload after its sender has died, so only the start after that can remove it.
        self.folder.kill()
        check_leftovers(self.folder, self.restart())

    def restart(self) -> Server:
        client, seconds = timed(self.folder.start)
        self.pace.seconds[START].append(seconds)
        work, whole = self.in_doubt or (NOTHING, self.state)
        found = check_restart(self.folder, client, [self.state, whole], self.report)
        if whole != self.state:
            self.report.counts[work]["found whole" if found == whole else "found absent"] += 1
        self.state, self.in_doubt = found, None
        return client

    def count(self, work: str) -> None:
        self.kills.append(work)
        self.report.counts[work].update({"kills": 1, "with a store": int(self.folder.store is not None)})

    def kill_starting(self, work: str) -> None:
        self.folder.launch()
        if work == MOVE:
            happens(self.folder.objects, 10, 0.002)
        time.sleep(self.pace.moment(self.dice, START))
        self.count(NOTHING if "listening" in self.folder.kill() else work)

    def write(self, client: Server, makers: Iterable[Maker]) -> None:
        for make in makers:
            write = make(self.dice, self.state)
            write.send(client)
            self.state = write.after

    def kill_working(self, client: Server, scene: Scene) -> None:
        if not self.state.tables:
            self.write(client, OPENING)
        for other in self.dice.choices(WRITES, k=self.dice.randrange(3)):
            self.write(client, other.before)
            self.pace.seconds[other.name].append(timed(self.write, client, [other.write])[1])
        self.write(client, scene.before)
        was_at_work = self.kill_upkeep(client, scene) if scene.upkeep_seconds else self.kill_write(client, scene)
        self.count(scene.name if was_at_work else NOTHING)

    def kill_write(self, client: Server, scene: Scene) -> bool:
        write = scene.write(self.dice, self.state)
        timer = Timer(self.pace.moment(self.dice, scene.name), self.folder.process.kill)
        timer.start()
        try:
            write.send(client)
            self.state = write.after
        except (OSError, HTTPException, psycopg.OperationalError):
            self.in_doubt = scene.name, write.after
        finally:
            timer.join()
        self.folder.kill()
        return self.in_doubt is not None

    def kill_upkeep(self, client: Server, scene: Scene) -> bool:
        """No request waits for views to follow, to be built again or to be saved, nor for compaction."""
        self.write(client, [scene.write])
        time.sleep(self.dice.uniform(0, scene.upkeep_seconds))
        self.folder.kill()
        return True
