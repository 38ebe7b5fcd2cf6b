"""A certificate authority for one test run."""
import datetime
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

PEM = serialization.Encoding.PEM


class Identity(NamedTuple):
    key: bytes
    certificate: bytes


def subject(name):
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])


class Authority:
    def __init__(self, name="authority"):
        self.name, self.key = name, ec.generate_private_key(ec.SECP256R1())
        self.certificate = self._sign(name, self.key, (-1, 1), [x509.BasicConstraints(True, None)])

    def _sign(self, name, key, days, extensions):
        now = datetime.datetime.now(datetime.timezone.utc)
        builder = x509.CertificateBuilder(
            subject(self.name), subject(name), key.public_key(), x509.random_serial_number())
        builder = builder.not_valid_before(now + datetime.timedelta(days[0]))
        builder = builder.not_valid_after(now + datetime.timedelta(days[1]))
        for extension in extensions:
            builder = builder.add_extension(extension, critical=False)
        return builder.sign(self.key, hashes.SHA256()).public_bytes(PEM)

    def issue(self, name, *alternatives, days=(-1, 1)):
        """`days` says when it is valid, counted from now."""
        key = ec.generate_private_key(ec.SECP256R1())
        names = [(x509.UniformResourceIdentifier if "://" in other else x509.DNSName)(other)
                 for other in alternatives]
        return Identity(
            key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()),
            self._sign(name, key, days, [x509.SubjectAlternativeName(names)] if names else []))
