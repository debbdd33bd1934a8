"""Play a scenario in-process and keep what the journal saw."""

import shutil
import sqlite3
from contextlib import closing
from threading import Event

from iso_server.journal.reader import open_journal
from iso_server.journal.writer import Journal
from nashgrid.launch.in_process import play_in_process


def journalled(scenario, folder):
    path = folder / "journal.db"
    play_in_process(scenario, path, lambda progress: None, Event())
    return path


def rewrite(path, target, forge):
    """A copy with the same header and a sound chain, after `forge(entries, session)`."""
    with open_journal(path) as reader:
        entries = list(reader.entries())
    forge(entries, reader.session)
    shutil.copy(path, target)
    with closing(sqlite3.connect(target)) as database, database:
        database.execute("DELETE FROM records WHERE position > 1")
        database.execute("UPDATE head SET position = 1, digest = ?", [reader.session])
    with Journal(target, reader.header.agenda) as journal:
        journal.append(entries)
    return target
