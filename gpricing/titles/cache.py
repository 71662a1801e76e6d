"""Answers already paid for: an append-only file with one JSON object a line."""

import json
import os
from pathlib import Path

from filelock import FileLock

from gpricing.errors import StorageError
from gpricing.storage import check_version

FORMAT_VERSION = 1


class AnswerCache:
    """One voter's answers by title. Threads and processes may share the file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.answers: dict[str, str] = {}
        self._lock = FileLock(path.with_suffix(".lock"))
        try:
            # Find out that the folder is read-only before any answer is bought.
            path.parent.mkdir(parents=True, exist_ok=True)
            with self._lock, path.open("ab+") as handle:
                handle.seek(0)
                lines = handle.readlines()
        except OSError as error:
            raise StorageError(f"{path}: cannot open the cache: {error.strerror}") from error
        for line in lines:
            try:
                record = check_version(path, json.loads(line), FORMAT_VERSION)
                self.answers[record["title"]] = str(record["answer"])
            except (ValueError, KeyError):
                continue  # A kill or a full disk tore this line, so its title is asked again.

    def add(self, title: str, answer: str) -> None:
        record = {"format_version": FORMAT_VERSION, "title": title, "answer": answer}
        line = json.dumps(record, ensure_ascii=False).encode(errors="replace") + b"\n"
        try:
            with self._lock, self.path.open("ab+") as handle:
                if handle.tell():
                    handle.seek(-1, os.SEEK_END)
                    if handle.read(1) != b"\n":
                        line = b"\n" + line
                handle.write(line)
        except OSError as error:
            raise StorageError(f"{self.path}: cannot write: {error.strerror}") from error
        self.answers[title] = answer
