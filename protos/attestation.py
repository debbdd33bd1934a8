"""The ISO's signature on its journal's head, and on each receipt that the journal then holds.

It signs with its TLS key. So whoever has the market's `authority.pem`, as every party does, can
tell that the ISO said a thing. docs/reference/protocol.md gives the bytes that are signed.
"""

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from mechanisms.errors import InputError
from protos import signing
from protos.signing import Attestation, Told
from protos.transport import ISO_NAME, Credentials

_ALGORITHM = ec.ECDSA(hashes.SHA256())


class Attester:
    def __init__(self, credentials: Credentials) -> None:
        key = serialization.load_pem_private_key(credentials.key, password=None)
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise InputError("the ISO's private.key must be an elliptic-curve key, to sign with")
        certificate = x509.load_pem_x509_certificate(credentials.certificate)
        self._key, self._certificate = key, certificate.public_bytes(serialization.Encoding.DER)

    def attest(
        self, session: str, position: int, digest: str, told: Told | None = None
    ) -> Attestation:
        value = self._key.sign(signing.attested(session, position, digest, told), _ALGORITHM)
        return Attestation(position, digest, self._certificate.hex(), value.hex())


def is_attested(
    attestation: Attestation, authority_pem: bytes, session: str, told: Told | None = None
) -> bool:
    """Whether the ISO of this authority's market signed that head, and what it told a party."""
    try:
        certificate = x509.load_der_x509_certificate(bytes.fromhex(attestation.certificate))
        certificate.verify_directly_issued_by(x509.load_pem_x509_certificate(authority_pem))
        # The same authority issues the parties' certificates, which have no such name.
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        key = certificate.public_key()
        if x509.DNSName(ISO_NAME) not in names or not isinstance(key, ec.EllipticCurvePublicKey):
            return False
        content = signing.attested(session, attestation.position, attestation.digest, told)
        key.verify(bytes.fromhex(attestation.value), content, _ALGORITHM)
    except (InvalidSignature, x509.ExtensionNotFound, ValueError, TypeError):
        return False
    return True
