"""A party's connection to the market, which it opens again for as long as that may help."""

import ssl
import time
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path
from typing import Any, Protocol

from websockets.exceptions import ConnectionClosed, InvalidHandshake, InvalidStatus
from websockets.sync.client import ClientConnection, connect

from market.errors import InputError, RunError
from simulators.parties.access import CERTIFICATE, QUIET, Address, client_tls
from simulators.parties.protocol import (
    FATAL,
    BadMessageError,
    Message,
    Stamp,
    checked,
    encode,
    parse,
)

_RETRY_SECONDS, _TELL_SECONDS = 0.25, 1.0


class Party(Protocol):
    name: str
    folder: Path
    most_bytes: int  # of a message to it

    @property
    def last_stored(self) -> str:
        """The date of its last finished day, or ""."""

    @property
    def next_day(self) -> str | None:
        """None after its last."""

    def handle(self, message: Message) -> tuple[str, Message] | None:
        """The kind and content of its answer, if there is one."""


def take_part(party: Party, address: Address, key: str, say: Callable[[str], None]) -> None:
    """Until the party has stored its last day, or the market has none left."""
    tls, told = client_tls(party.folder, address), ""

    def tell(news: str) -> None:
        nonlocal told
        if news != told:
            say(told := news)

    options: dict[str, Any] = {
        "ssl": tls,
        "additional_headers": {"Authorization": f"Bearer {key}"},
        "compression": None,
        "proxy": None,
        "max_size": party.most_bytes,
        "close_timeout": 1,
        "logger": QUIET,
    }
    while party.next_day is not None:
        try:
            socket = connect(f"{'wss' if tls else 'ws'}://{address}/", **options)
        except (OSError, InvalidHandshake, ConnectionClosed) as error:
            tell(f"Waiting for the market at {address}: {_obstacle(error, party.folder, address)}")
        else:
            try:
                with socket:
                    tell(f"Joined the market at {address} as {party.name}.")
                    return _converse(socket, party, tell)
            except ConnectionClosed as closed:
                if closed.rcvd and closed.rcvd.code == FATAL:
                    reason = closed.rcvd.reason
                    raise InputError(f"The market at {address} refuses: {reason}.") from None
                tell("Lost the market. Trying again.")
            except BadMessageError as error:
                raise RunError(f"Cannot read a message from {address}: {error}.") from None
        time.sleep(_RETRY_SECONDS)


def _converse(socket: ClientConnection, party: Party, tell: Callable[[str], None]) -> None:
    said_stored, is_clearing = None, False
    while True:
        if party.last_stored != said_stored:
            said_stored, is_clearing = party.last_stored, False
            socket.send(encode("ready", party.name, Stamp(said_stored)))
        if party.next_day is None:
            return
        try:
            message = parse(socket.recv(_TELL_SECONDS))
        except TimeoutError:
            tell(
                f"Waiting for the market to {'clear' if is_clearing else 'open'} {party.next_day}."
            )
            continue
        if message["kind"] == "end":
            return tell(f"The market's days end before {party.next_day}.")
        if message["kind"] == "refused":
            reason = checked(message)["reason"]
            tell(f"The market refused a message, since {reason}. This party is silent for the day.")
        elif message["day"] == party.next_day:
            is_clearing = True
            if answer := party.handle(message):
                socket.send(encode(answer[0], party.name, Stamp.of(message), answer[1]))
        elif message["day"] > party.last_stored:
            raise InputError(
                f"{party.folder / 'party.toml'}: its next day is {party.next_day}, the market's "
                f"{message['day'][:10]}. Give [time] the same values as the LMO has."
            )


def _obstacle(error: Exception, folder: Path, address: Address) -> str:
    """What may pass with time, with its fix. Anything else is raised."""
    certificate = folder / CERTIFICATE
    if isinstance(error, InvalidStatus):
        status = error.response.status_code
        if status == HTTPStatus.UNAUTHORIZED:
            raise InputError(
                f"The market at {address} does not know the key in {folder / 'key.txt'}. Check "
                "--market, and use a folder from the same `twoloop split` as the LMO's."
            ) from None
        if status < HTTPStatus.INTERNAL_SERVER_ERROR:
            raise InputError(
                f"{address} is no twoloop market: it answers with HTTP {status}. "
                "Give --market the address that `twoloop serve` shows."
            ) from None
    if isinstance(error, ssl.SSLCertVerificationError):
        raise InputError(
            f"Cannot trust the market at {address}: {error.verify_message.rstrip('.')}. Copy the "
            f"LMO's {CERTIFICATE} to {certificate}, and give --market the name that it is made for."
        ) from None
    if isinstance(error, ssl.SSLError | InvalidHandshake | ConnectionClosed | ConnectionResetError):
        return (
            "something is there, but does not answer as a market. Check --market, and that "
            f"{CERTIFICATE} is in both the LMO's folder and this one, or in neither."
        )
    return "nothing answers. Start `twoloop serve`, or check --market."
