"""The folder that a run writes to, which holds one run's files however the next run ends."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from iso_server.journal import files
from iso_server.journal.writer import archive
from mechanisms.errors import refusing_path
from nashgrid.result import Result
from nashgrid.result_file import RESULT_FILE, write_result

_JOURNAL_FILE = "journal.db"


@dataclass(frozen=True)
class RunFolder:
    """`journal` is where this run keeps its journal: aside, while an earlier run is there."""

    path: Path
    journal: Path

    def write(self, result: Result) -> None:
        write_result(result, self.path, along_with=self._take_in_journal)

    def _take_in_journal(self) -> None:
        """A run never resumes, and never destroys a journal: an earlier one gets a number."""
        if self.journal.parent != self.path:
            archive(self.path / _JOURNAL_FILE)
            for suffix in files.SUFFIXES:
                with suppress(FileNotFoundError):
                    files.beside(self.journal, suffix).rename(self.path / (_JOURNAL_FILE + suffix))


@contextmanager
def run_folder(path: Path) -> Iterator[RunFolder]:
    with ExitStack() as stack:
        journal = path / _JOURNAL_FILE
        with refusing_path(path, "write there"):
            path.mkdir(parents=True, exist_ok=True)
            if (path / RESULT_FILE).exists():
                # An ISO that is using the folder should be heard of now, and not after the run.
                with files.locked(journal):
                    draft = tempfile.TemporaryDirectory(prefix=".draft-", dir=path)
                journal = Path(stack.enter_context(draft), _JOURNAL_FILE)
            else:
                archive(journal)
        yield RunFolder(path, journal)
