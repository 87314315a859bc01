"""Talk to an archive's web server: patiently, politely, and without trusting its answers."""

import html
import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from email.utils import mktime_tz, parsedate_tz
from typing import TypeVar
from urllib.parse import quote, unquote, urljoin, urlsplit

import requests
import urllib3

from ionmill import __version__
from ionmill.common.files import MB
from ionmill.errors import InputError, IonmillError

TIMEOUT_SECONDS = 60.0
FIRST_PAUSE_SECONDS = 1.0
MAX_PAUSE_SECONDS = 900.0
MAX_LISTING_BYTES = 256 * MB

_BUSY = (429, 503)
# Proxies have numbers of their own, such as 522.
_PASSING = (408, *_BUSY, *range(500, 600))
_LINK = re.compile(r"""href\s*=\s*["']?([^"'\s<>]{1,2000})""", re.IGNORECASE)
_LISTING = re.compile(r"index of|parent directory|directory listing", re.IGNORECASE)

Result = TypeVar("Result")


class PassingError(Exception):
    """Another try may succeed. `pause` is how long the server wants all of us to stay away."""

    def __init__(self, reason: str, pause: float | None = None) -> None:
        super().__init__(reason)
        self.pause = pause


class NotFoundError(InputError):
    """The server has no such file or folder."""


class Server:
    """Paths start at `url`. Several threads may use one server."""

    def __init__(self, url: str, retries: int, tell: Callable[[str], None]) -> None:
        try:
            parts = urlsplit(url)
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable:
            raise IonmillError(f"{url!r} is not an http:// or https:// address")
        if "@" in parts.netloc:
            raise IonmillError("the address goes into the manifest: put a password in ~/.netrc")
        self.url = url.rstrip("/") + "/"
        self.tell = tell
        #: Once set, no request starts and no pause goes on.
        self.stopped = threading.Event()
        self._retries = retries
        self._quiet_until = 0.0
        self._local = threading.local()

    def address(self, path: str) -> str:
        return self.url + quote(path)

    def patiently(self, path: str, attempt: Callable[[], Result]) -> Result:
        """Repeat an attempt on `path` after each passing error, with ever longer pauses."""
        tries, pause = 0, 0.0
        while True:
            self._wait(pause)
            try:
                return attempt()
            except PassingError as error:
                tries += 1
                if (error.pause or 0) > MAX_PAUSE_SECONDS:
                    wait = f"{(error.pause or 0) / 60:.0f} minutes"
                    limit = f"more than the limit of {MAX_PAUSE_SECONDS / 60:g} minutes"
                    problem = f"{self.url} asks us to stay away for {wait}, {limit}"
                    raise IonmillError(f"{problem}; repeat the command then") from None
                pause = max(error.pause or 0, FIRST_PAUSE_SECONDS * min(2 ** (tries - 1), 64))
                if error.pause is not None:
                    self._quiet_until = max(self._quiet_until, time.monotonic() + pause)
                if tries > self._retries:
                    limit = f"the limit is --retries {self._retries}"
                    reason = f"{error} (tries: {tries}); {limit}"
                    raise InputError(self.address(path), reason) from None
                self.tell(f"{path}: {error}; trying again in {pause:.3g} s")

    def _wait(self, pause: float) -> None:
        end = time.monotonic() + pause
        while not self.stopped.wait(max(0.0, max(end, self._quiet_until) - time.monotonic())):
            if time.monotonic() >= max(end, self._quiet_until):
                return
        raise IonmillError("stopped")

    @contextmanager
    def request(
        self, method: str, path: str, headers: Mapping[str, str] | None = None
    ) -> Iterator[requests.Response]:
        """A good answer, whose body is still to be read."""
        if not hasattr(self._local, "session"):
            self._local.session = requests.Session()
            # Lengths and ranges count the bytes as they are sent.
            self._local.session.headers.update(
                {"User-Agent": f"ionmill/{__version__}", "Accept-Encoding": "identity"}
            )
        url = self.address(path)
        try:
            with self._local.session.request(
                method, url, headers=headers, stream=True, timeout=TIMEOUT_SECONDS
            ) as response:
                _check_status(response, url)
                yield response
        except requests.exceptions.SSLError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise IonmillError(f"{url}: the server's certificate is not trusted") from None
            raise PassingError("the secure connection failed") from None
        except requests.Timeout:
            raise PassingError(f"the server does not answer within {TIMEOUT_SECONDS:g} s") from None
        except (requests.ConnectionError, requests.exceptions.ChunkedEncodingError):
            raise PassingError("the connection failed or broke off") from None
        except requests.TooManyRedirects:
            limit = self._local.session.max_redirects
            raise InputError(url, f"redirects more often than the limit of {limit} times") from None
        except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
            raise InputError(url, f"the server's answer makes no sense: {error}") from None

    def listing(self, folder: str, pattern: str) -> list[str]:
        """The names on a folder's index page that match a pattern, in any letter case."""
        return self.patiently(folder, lambda: self._list(folder, pattern))

    def size(self, path: str) -> int | None:
        """A file's size, if the server tells it."""

        def ask() -> int | None:
            with self.request("HEAD", path) as response:
                return stated_length(response)

        try:
            return self.patiently(path, ask)
        except InputError:
            return None  # If it matters, the download says so.

    def _list(self, folder: str, pattern: str) -> list[str]:
        content = bytearray()
        with self.request("GET", f"{folder}/") as response:
            for block in response.iter_content(MB):
                content += block
                if len(content) > MAX_LISTING_BYTES:
                    limit = f"{MAX_LISTING_BYTES / MB:g} MB"
                    raise InputError(response.url, f"is larger than the limit of {limit}")
        page = content.decode("utf-8", "replace")
        if not marks_its_end(response) and "</html>" not in page[-500:].lower():
            raise PassingError("the folder's listing is cut short")
        links = _children(page, response.url)
        names = [name for name in links if re.fullmatch(pattern, name, re.IGNORECASE)]
        # An error page would pass for a folder without the files that we want.
        if not names and not _LISTING.search(page[:20_000]):
            raise PassingError("the answer is not a folder's listing")
        return names


def stated_length(response: requests.Response) -> int | None:
    """The length of the body once decoded, if the headers give it."""
    length = response.headers.get("Content-Length", "")
    return int(length) if re.fullmatch(r"\d{1,18}", length) and is_verbatim(response) else None


def is_verbatim(response: requests.Response) -> bool:
    return response.headers.get("Content-Encoding", "identity") == "identity"


def marks_its_end(response: requests.Response) -> bool:
    """Whether a broken connection can be told from the end of the body."""
    chunked = "chunked" in response.headers.get("Transfer-Encoding", "").lower()
    return chunked or response.headers.get("Content-Length", "").isdecimal()


def _check_status(response: requests.Response, url: str) -> None:
    status = response.status_code
    said = f"the server answers {status} {response.reason or ''}".rstrip()
    if status in _PASSING:
        raise PassingError(said, _asked_pause(response) if status in _BUSY else None)
    if status in (404, 410):
        raise NotFoundError(url, said)
    if status not in ((200, 206, 416) if "Range" in response.request.headers else (200,)):
        raise InputError(url, said)


def _asked_pause(response: requests.Response) -> float:
    """Retry-After holds seconds or a date."""
    asked = response.headers.get("Retry-After", "").strip()
    if re.fullmatch(r"\d{1,12}", asked):
        return float(asked)
    try:
        date = parsedate_tz(asked)
        return max(0.0, mktime_tz(date) - time.time()) if date else 0.0
    except (ValueError, OverflowError):
        return 0.0


def _children(page: str, url: str) -> list[str]:
    """Only plain names right under `url`: they become names on the user's disk."""
    prefix = unquote(url).rstrip("/").lower() + "/"
    names = set()
    for link in _LINK.findall(page):
        try:
            target = unquote(urljoin(url, html.unescape(link)))
        except ValueError:
            continue
        name = target[len(prefix) :].removesuffix("/")
        if target.lower().startswith(prefix) and re.fullmatch(r"\w[\w.+-]{0,199}", name, re.ASCII):
            names.add(name)
    return sorted(names)
