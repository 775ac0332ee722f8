"""What must hold after a restart."""

from contextlib import suppress

from harness import Client, happens, is_on_views, same_rows

from .folder import Folder, Violation
from .model import State, answers
from .report import Report

PATIENCE = 30


def check_restart(folder: Folder, client: Client, possible: list[State], report: Report) -> State:
    """Returns the one of the possible states that the server is in."""
    state = state_of(client)
    if state not in possible:
        raise Violation(f"the server has {state}, instead of {' or '.join(map(str, possible))}")
    was_ready = has_all_views(client)
    check_answers(client, state, report)
    if not was_ready:
        if not happens(lambda: has_all_views(client), PATIENCE, 0.005):
            raise Violation("a view stays out of service")
        check_answers(client, state, report)
    if set_aside := [path.name for path in folder.data.glob("set-aside/*")]:
        raise Violation(f"the start set aside {set_aside}")
    if folder.store and len(places := folder.store.folders(folder.root.name)) > 1:
        raise Violation(f"the objects are in several folders: {sorted(places)}")
    return state


def state_of(client: Client) -> State:
    names = [table["name"] for table in client.send("GET", "tables")["tables"]]
    tables = {name: sorted(map(tuple, client.query(f"select * from {name}")["rows"])) for name in names}
    return State(tables, frozenset(view["table"] for view in client.views() if view["pinned"]))


def has_all_views(client: Client) -> bool:
    return not any(view["out_of_service"] for view in client.views())


def check_answers(client: Client, state: State, report: Report) -> None:
    for sql, rows in answers(state).items():
        reply = client.query(sql)
        report.answers += 1
        report.answers_from_views += is_on_views(reply)
        if not same_rows(reply["rows"], rows):
            raise Violation(f"{sql} gave {reply['rows']} by {reply['routes']}, instead of {rows}")


def check_leftovers(folder: Folder, client: Client) -> None:
    def has_none() -> bool:
        named = sum(each["bytes"] for each in client.send("GET", "tables")["tables"] + client.views())
        # A file may go while the folder is read.
        with suppress(FileNotFoundError):
            return bool(folder.stored_bytes() == named)
        return False

    if not happens(has_none, PATIENCE):
        raise Violation("there are files that belong to no table and no view")
