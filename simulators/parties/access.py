"""Addresses, keys and TLS."""

import hashlib
import ipaddress
import logging
import secrets
import ssl
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from market.errors import InputError

CERTIFICATE, TLS_KEY = "tls-certificate.pem", "tls-key.pem"
# For the WebSocket library, whose own log would show the keys.
QUIET = logging.Logger("twoloop.parties", logging.CRITICAL + 1)


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def of(cls, text: str, option: str) -> "Address":
        try:
            parts = urlsplit(f"//{text}")
            is_bare = parts.netloc == text and "@" not in text and text.split() == [text]
            if is_bare and parts.hostname and parts.port is not None:
                parts.hostname.encode("idna")
                return cls(parts.hostname, parts.port)
        except ValueError:
            pass
        raise InputError(f"{option} is not an address. Write HOST:PORT, such as 127.0.0.1:8750.")

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def new_key() -> str:
    return secrets.token_hex(32)


def digest_of(key: str) -> str:
    """All that the LMO keeps of a key. It is random and long, so a plain hash will do."""
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def server_tls(folder: Path, address: Address) -> ssl.SSLContext | None:
    certificate, key = folder / CERTIFICATE, folder / TLS_KEY
    if not (certificate.exists() or key.exists()):
        if address.is_loopback:
            return None
        raise InputError(
            f"--listen {address} is beyond this computer, so it needs TLS. Put a certificate into "
            f"{certificate} and its key into {key}; docs/parties.md shows how to make them."
        )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise InputError(
            f"Cannot use {certificate} with {key}: {error.strerror}. TLS needs both, as PEM files "
            "that belong together, and a key without a passphrase."
        ) from None
    return context


def client_tls(folder: Path, address: Address) -> ssl.SSLContext | None:
    """Trusts the folder's certificate alone, or without one, the system's authorities."""
    certificate = folder / CERTIFICATE
    if not certificate.exists():
        return None if address.is_loopback else ssl.create_default_context()
    try:
        return ssl.create_default_context(cafile=certificate)
    except OSError:
        raise InputError(
            f"{certificate} is not a certificate. Copy it again from the LMO's folder."
        ) from None
