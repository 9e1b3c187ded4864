"""The LMO's connections: who is there, what they send, and waiting for it.

The event loop runs only within `wait`, in the caller's thread, so nothing here needs a lock.
"""

import asyncio
import math
import ssl
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from http import HTTPStatus
from typing import Any, Protocol

from websockets.asyncio.server import ServerConnection, broadcast, serve
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode
from websockets.http11 import Request, Response

from market.errors import InputError
from simulators.parties.access import QUIET, Address, digest_of
from simulators.parties.protocol import (
    FATAL,
    LMO,
    BadMessageError,
    Message,
    Stamp,
    encode,
    parse,
)

_TELL_SECONDS, _LOOK_SECONDS = 1.0, 0.25
# A party may send so many messages for each that it gets. Beyond that it is read slowly.
_CREDIT, _MOST_CREDIT, _SLOW_SECONDS = 4, 200, 0.1
_UNREAD_MESSAGES = 16  # of the largest size: a party that leaves more unread is cut off
_REASON_BYTES = 123  # in a WebSocket's closing frame


class Line:
    """One party's present connection."""

    def __init__(self, party: str, socket: ServerConnection, most_bytes: int) -> None:
        self.party, self._socket, self._most_bytes = party, socket, most_bytes
        self.has_stored: str | None = None  # its last finished day, "" for none; None: not said
        self.is_open, self.credit = True, _MOST_CREDIT

    def send(self, kind: str, stamp: Stamp, content: Mapping[str, Any] = {}) -> None:
        """Never waits, whatever the other end does."""
        self.credit = min(max(self.credit, 0) + _CREDIT * (kind != "refused"), _MOST_CREDIT)
        if self.is_open:
            broadcast([self._socket], encode(kind, LMO, stamp, content))
        self.drop_if_deaf()

    def drop_if_deaf(self) -> None:
        transport = self._socket.transport
        if self.is_open and transport.get_write_buffer_size() > _UNREAD_MESSAGES * self._most_bytes:
            self.is_open = False
            transport.abort()

    def send_away(self, reason: str) -> None:
        self.is_open = False
        short = reason.encode()[:_REASON_BYTES].decode(errors="ignore")
        self._closing = asyncio.ensure_future(self._socket.close(FATAL, short))


class Listener(Protocol):
    def hear(self, line: Line, message: Message) -> None:
        """May raise `BadMessageError`."""

    def refuse(self, line: Line, reason: str) -> None: ...


class Switchboard:
    def __init__(
        self, digests: Mapping[str, str], most_bytes: Mapping[str, int], say: Callable[[str], None]
    ) -> None:
        """Both mappings are by party."""
        self.lines: dict[str, Line] = {}
        self._parties = {digest: party for party, digest in digests.items()}
        self._most_bytes, self._say = most_bytes, say
        self._news, self._told_of_keys_at = asyncio.Event(), -math.inf

    @contextmanager
    def listening(
        self, address: Address, tls: ssl.SSLContext | None, listener: Listener
    ) -> Iterator[Address]:
        async def start() -> Any:
            return await serve(
                self._attend,
                *address,
                ssl=tls,
                process_request=self._admit,
                compression=None,
                max_size=max(self._most_bytes.values()),
                max_queue=2,
                close_timeout=1,
                backlog=1024,
                logger=QUIET,
            )

        self._listener = listener
        with asyncio.Runner() as self._runner:
            self._runner.get_loop().set_exception_handler(_bugs_only)
            try:
                server = self._runner.run(start())
            except OSError as error:
                cause = (error.strerror or str(error)).rpartition(": ")[2]
                raise InputError(
                    f"Cannot listen at {address}: {cause}. "
                    "Stop what is there, or give --listen another address."
                ) from None
            try:
                yield address._replace(port=server.sockets[0].getsockname()[1])
            finally:
                self._runner.run(_close(server))

    def wait(self, awaited: Callable[[], list[str]], seconds: float, what: str) -> bool:
        """Until no party is awaited any more. False if time runs out first."""
        return self._runner.run(self._wait(awaited, seconds, what))

    async def _wait(self, awaited: Callable[[], list[str]], seconds: float, what: str) -> bool:
        began, told = time.monotonic(), None
        tell_at = began + _TELL_SECONDS
        await asyncio.sleep(0)  # so that what has come in is read, even if nobody is awaited
        while parties := awaited():
            if (now := time.monotonic()) >= began + seconds:
                break
            if now >= tell_at and parties != told:
                told, tell_at = parties, now + _TELL_SECONDS
                more = f" and {len(parties) - 3} more" * (len(parties) > 3)
                left = f", for up to {began + seconds - now:.0f} s" * math.isfinite(seconds)
                self._say(f"Waiting for {', '.join(parties[:3])}{more} {what}{left}.")
            self._news.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(min(began + seconds - now, _LOOK_SECONDS)):
                    await self._news.wait()
            if not self._news.is_set():
                for line in self.lines.values():
                    line.drop_if_deaf()
        return not parties

    def _party_of(self, request: Request | None) -> str | None:
        given = request.headers.get_all("Authorization") if request else []
        scheme, _, key = (given[0] if len(given) == 1 else "").partition(" ")
        return self._parties.get(digest_of(key)) if scheme.lower() == "bearer" else None

    def _admit(self, socket: ServerConnection, request: Request) -> Response | None:
        if self._party_of(request):
            return None
        if time.monotonic() > self._told_of_keys_at + 10 * _TELL_SECONDS:
            self._told_of_keys_at = time.monotonic()
            self._say("Turned away a connection whose key is not in keys.csv.")
        return socket.respond(HTTPStatus.UNAUTHORIZED, "This twoloop market has no such key.\n")

    async def _attend(self, socket: ServerConnection) -> None:
        party = self._party_of(socket.request)
        assert party is not None
        if former := self.lines.get(party):
            former.send_away("another process has joined with this key. Run one copy of a folder")
        line = self.lines[party] = Line(party, socket, max(self._most_bytes.values()))
        too_long = f"it is longer than {self._most_bytes[party]:,} bytes"
        try:
            async for text in socket:
                if line.is_open:
                    self._take(
                        line, text if len(text) <= self._most_bytes[party] else None, too_long
                    )
                line.credit -= 1
                await asyncio.sleep(0 if line.credit >= 0 else _SLOW_SECONDS)
        except ConnectionClosed as closed:
            if closed.sent and closed.sent.code == CloseCode.MESSAGE_TOO_BIG:
                self._listener.refuse(line, too_long)
        finally:
            line.is_open = False
            if self.lines.get(party) is line:
                del self.lines[party]
            self._news.set()

    def _take(self, line: Line, text: str | bytes | None, too_long: str) -> None:
        self._news.set()
        try:
            if text is None:
                raise BadMessageError(too_long)
            message = parse(text)
            if message["sender"] != line.party:
                raise BadMessageError(f"its sender must be {line.party}, whose key this is")
            self._listener.hear(line, message)
        except BadMessageError as error:
            self._listener.refuse(line, str(error))


async def _close(server: Any) -> None:
    server.close()
    with suppress(TimeoutError):
        await asyncio.wait_for(server.wait_closed(), 2)


def _bugs_only(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A connection that breaks, or fails its TLS handshake, is no news."""
    if not isinstance(context.get("exception"), OSError):
        loop.default_exception_handler(context)
