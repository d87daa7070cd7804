"""The tables, views and example queries of the published database.

`tables/` and `views/` define the database, `publish/` updates it, `report/` feeds the report and
`cookbook/` answers analysts' usual questions.

A definition is also its own documentation: the comment that opens the file becomes the comment of the
table or view in the database, and the comment after each column becomes that column's.
"""

import re
from dataclasses import dataclass
from pathlib import Path

FOLDER = Path(__file__).parent

_HEAD = re.compile(r"^CREATE (?:OR REPLACE )?(TABLE|VIEW) (?:IF NOT EXISTS )?([\w.]+) \($", re.MULTILINE)
_COLUMN = re.compile(r'^    "?(\w+)\b.*? -- (.+)$', re.MULTILINE)


@dataclass(frozen=True)
class Definition:
    """One table or view."""

    kind: str  # TABLE or VIEW
    name: str
    comment: str
    columns: dict[str, str]  # name: comment
    statement: str

    def script(self) -> str:
        """SQL that creates it and stores its comments; safe to repeat."""
        comments = [f"COMMENT ON {self.kind} {self.name} IS {literal(self.comment)};"]
        for column, comment in self.columns.items():
            comments.append(f'COMMENT ON COLUMN {self.name}."{column}" IS {literal(comment)};')
        return "\n".join([self.statement, *comments])


def literal(text: str) -> str:
    """Quote text, for the few statements that take no parameters."""
    return "'" + text.replace("'", "''") + "'"


def read(name: str) -> str:
    """The text of a file of this package, such as `read("cookbook/due_next")`."""
    return (FOLDER / f"{name}.sql").read_text(encoding="utf-8")


def definitions() -> list[Definition]:
    """All tables, then all views, in an order in which they can be created."""
    paths = [path for folder in ("tables", "views") for path in sorted((FOLDER / folder).glob("*.sql"))]
    return [_parse(path) for path in paths]


def _parse(path: Path) -> Definition:
    text = path.read_text(encoding="utf-8")
    head = _HEAD.search(text)
    if head is None:
        raise ValueError(f"{path}: expected CREATE TABLE or CREATE VIEW with a list of columns")
    comment = " ".join(line.removeprefix("--").strip() for line in text[: head.start()].splitlines())
    columns = text[head.end() : text.index("\n)", head.end())]
    return Definition(head[1], head[2], comment, dict(_COLUMN.findall(columns)), text)
