"""Shows that a client holds the shared token, without sending it.

The server sends a fresh nonce. The client answers with an HMAC of the nonce and of its own first message,
so that an answer is good for one connection and one request.
"""

import hashlib
import hmac

from ranksync.errors import UsageError
from ranksync.wire import control
from ranksync.wire.frames import Frame
from ranksync.wire.wire_constants import PROOF_BYTES, PROOF_LABEL

NONCE_BYTES = 16


def token_key(token: str | None) -> bytes | None:
    if token == "":
        raise UsageError("the token is empty")
    return None if token is None else token.encode(errors="surrogateescape")


def encode_proof(key: bytes, nonce: bytes, opening: Frame) -> Frame:
    return control.pack(_proof(key, nonce, opening))


def proof_holds(key: bytes, nonce: bytes, opening: Frame, answer: Frame) -> bool:
    (proof,) = control.expect(control.unpack(answer), bytes)
    return hmac.compare_digest(proof, _proof(key, nonce, opening))


def _proof(key: bytes, nonce: bytes, opening: Frame) -> bytes:
    return hmac.digest(key, PROOF_LABEL + nonce + opening.payload, hashlib.sha256)[:PROOF_BYTES]
