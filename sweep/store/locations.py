"""Where a store is: at a path, or at a URL that fsspec reads. Only a path can be written."""

import os
import re
import urllib.parse
from dataclasses import dataclass
from pathlib import Path

from sweep.errors import InputError

_URL = re.compile(r"[a-z][a-z0-9+.-]+://|[a-z][a-z0-9_]+::.*://", re.IGNORECASE)
# `Path("s3://bucket")` keeps one of the slashes, and would then name a folder "s3:".
_COLLAPSED = re.compile(r"^([a-z][a-z0-9+.-]+):/(?!/)", re.IGNORECASE)
_FILE = re.compile(r"file:(?://(?:localhost(?=/))?|(?=/))", re.IGNORECASE)


@dataclass(frozen=True)
class Url:
    text: str

    def __str__(self) -> str:
        """For messages and pages, so without a password, or a query that may hold a token."""
        return re.sub(r"(?<=://)[^/]*@", "", self.text).partition("?")[0]

    @property
    def name(self) -> str:
        return urllib.parse.unquote(str(self).rstrip("/").rpartition("/")[2])


Location = Path | Url
Named = str | os.PathLike[str] | Url  # as a user gives it


def location_of(given: Named) -> Location:
    """A `file://` URL is a path. So is a folder that exists, whatever its name."""
    if isinstance(given, Url):
        return given
    text = os.fspath(given)
    if prefix := _FILE.match(text):
        return Path(urllib.parse.unquote(text[prefix.end() :])).expanduser()
    if _URL.match(text):
        return Url(text)
    if _COLLAPSED.match(text) and not os.path.exists(text):
        return Url(_COLLAPSED.sub(r"\1://", text))
    return Path(text).expanduser()


def local_path(given: Named) -> Path:
    """The path of a store or a file that is to be written."""
    location = location_of(given)
    if isinstance(location, Url):
        raise InputError(
            f"cannot write to the URL {location}: safe writing needs the locks and renames of a "
            "file system. Write to a path, and upload the result, which can be read from there"
        )
    return location
