"""Throwaway certificates, as PEM files."""

import trustme
from cryptography.hazmat.primitives import serialization

KEY_PASSWORD = "key-hush-51f0"


class Certificates:
    """An authority, a server at 127.0.0.1 and a client, and a stranger from another authority."""

    def __init__(self, directory):
        def write(name, *parts):
            (directory / name).write_bytes(b"".join(parts))
            return str(directory / name)

        def key(leaf, encryption):
            loaded = serialization.load_pem_private_key(leaf.private_key_pem.bytes(), None)
            form = serialization.PrivateFormat.PKCS8  # The only one that Java reads.
            return loaded.private_bytes(serialization.Encoding.PEM, form, encryption)

        ours, other = trustme.CA(), trustme.CA()
        server, client = ours.issue_cert("127.0.0.1"), ours.issue_cert("client.test")
        stranger = other.issue_cert("client.test")
        plain = serialization.NoEncryption()
        locked = serialization.BestAvailableEncryption(KEY_PASSWORD.encode())
        self.ca = write("ca.pem", ours.cert_pem.bytes())
        self.other_ca = write("other-ca.pem", other.cert_pem.bytes())
        self.server = write("server.pem", key(server, plain), server.cert_chain_pems[0].bytes())
        self.client = write("client.pem", client.cert_chain_pems[0].bytes())
        self.client_key = write("client.key", key(client, locked))
        self.stranger = write("stranger.pem", stranger.private_key_and_cert_chain_pem.bytes())
