"""One file from a server: tried again while the fault may pass, and put in place only once it is whole."""

import ssl
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path

_TIMEOUT_SECONDS = 30
_PAUSES = (1.0, 2.0, 4.0)
"""Seconds before each further try, unless the server asks for more."""
_LONGEST_PAUSE = 120


@dataclass(frozen=True)
class Failure:
    cause: str
    may_pass: bool = False
    retry_after: float = 0.0
    """The seconds that the server asks to be left alone."""


def fetch(
    url: str,
    target: Path,
    is_whole: Callable[[Path], bool],
    arrived: Callable[[int], None],
    tell: Callable[[str], object],
) -> str | None:
    """Gives the cause if the last try fails. `arrived` is called with the bytes so far."""
    failure = _try(url, target, is_whole, arrived)
    for pause in _PAUSES:
        if failure is None or not failure.may_pass:
            break
        if failure.retry_after > _LONGEST_PAUSE:
            return f"{failure.cause}; it asks for a wait of {failure.retry_after:,.0f} seconds"
        pause = max(pause, failure.retry_after)
        tell(f"{target.name}: {failure.cause}. Trying again in {pause:.0f} s.")
        time.sleep(pause)
        failure = _try(url, target, is_whole, arrived)
    return failure.cause if failure else None


def _try(
    url: str, target: Path, is_whole: Callable[[Path], bool], arrived: Callable[[int], None]
) -> Failure | None:
    import requests

    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
            partial = Path(scratch, target.name)
            with (
                requests.get(url, stream=True, timeout=_TIMEOUT_SECONDS) as reply,
                partial.open("wb") as file,
            ):
                if not reply.ok:
                    return _refusal(reply.status_code, reply.reason, reply.headers.get("Retry-After", ""))
                for chunk in reply.iter_content(1 << 16):
                    file.write(chunk)
                    arrived(file.tell())
                length, sent = reply.headers.get("Content-Length"), reply.raw.tell()
            if not is_whole(partial):
                # Only a stated length tells a corrupt file from one that was cut off.
                cause = "what arrived is corrupt: its hash is not the published one"
                return Failure(cause, may_pass=length != str(sent))
            partial.replace(target)
    except requests.RequestException as error:
        return _broken(error)
    except OSError as error:
        return Failure(f"the cache cannot be written: {error.strerror}; POPSTEP_CACHE names another folder")
    return None


def _refusal(status: int, reason: str, retry_after: str) -> Failure:
    """Retry-After is a number of seconds or a date (RFC 9110, section 10.2.3)."""
    seconds = 0.0
    if retry_after.strip().isdecimal():
        seconds = float(retry_after)
    else:
        with suppress(ValueError, OverflowError):
            date = parsedate_to_datetime(retry_after)
            seconds = (date.replace(tzinfo=date.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
    return Failure(f"the server refused it: {status} {reason}", status == 429 or status >= 500, seconds)


def _broken(error: BaseException) -> Failure:
    from requests.exceptions import ChunkedEncodingError, ConnectTimeout

    cuts = ChunkedEncodingError, ConnectionResetError, ConnectionAbortedError, TimeoutError, ssl.SSLEOFError
    causes = list(_causes(error))
    for cause in causes:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return Failure(
                f"the server's certificate is not trusted: {cause.verify_message}; behind a proxy that "
                "inspects connections, set REQUESTS_CA_BUNDLE to the file of its certificate"
            )
    if not isinstance(error, ConnectTimeout) and any(isinstance(cause, cuts) for cause in causes):
        return Failure("the download was cut off", may_pass=True)
    return Failure("the server could not be reached")


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__
