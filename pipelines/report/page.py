"""Writing `<output>/report.html`."""

from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import duckdb
import jinja2
from markupsafe import Markup

from driftline.pipelines.errors import DriftlineError
from driftline.pipelines.publishing import generations
from driftline.pipelines.publishing.reading import open_database, require_publication
from driftline.pipelines.report import wording
from driftline.pipelines.report.content import gather

REPORT = "report.html"
_FOLDER = Path(__file__).parent


def refresh_report(output_dir: Path) -> Path:
    """Write the report, unless it is already that of the current publication."""
    path = output_dir / REPORT
    with suppress(OSError):
        page = path.read_bytes()
        if _stamp(output_dir).encode() in page[:1000] and page.rstrip().endswith(b"</html>"):
            return path
    return write_report(output_dir)


def write_report(output_dir: Path) -> Path:
    require_publication(output_dir)
    path = output_dir / REPORT
    try:
        # Under the lock, so that a slow writer cannot replace the report of a newer publication.
        with generations.publication_lock(output_dir):
            with open_database(output_dir) as connection:
                content = gather(connection)
            page = _template().render(content, stamp=_stamp(output_dir))
            generations.write_atomically(path, page.encode())
    except (OSError, duckdb.OperationalError) as error:
        raise DriftlineError(
            f"{path}: cannot write the report: {error}. Check the folder's free space and "
            "permissions, then run `driftline report`."
        ) from error
    return path


def _stamp(output_dir: Path) -> str:
    generation = generations.current(output_dir)
    return f"Driftline {version('driftline')}, publication {generation.name if generation else 'unknown'}"


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FOLDER / "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["embed"] = lambda name: Markup((_FOLDER / name).read_text(encoding="utf-8"))
    environment.filters.update(
        number=wording.number, percent=wording.percent, plural=wording.plural, duration=wording.duration
    )
    return environment.get_template("page.html")
