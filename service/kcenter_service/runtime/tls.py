"""TLS contexts from PEM files, with errors that name the setting to mend."""

import ssl
from pathlib import Path

from kcenter.errors import InputError
from kcenter_service.config import Certificates


def client_context(section: str, ca_file: Path | None) -> ssl.SSLContext:
    """A context that trusts the authorities in `ca_file`, or else those of the system."""
    _check_readable(f"{section}.ca_file", ca_file)
    try:
        return ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise InputError(f"{section}.ca_file holds no certificate in PEM form.") from None


def server_context(section: str, files: Certificates) -> ssl.SSLContext | None:
    """A context that shows the certificate of `files`, or `None` if there is none."""
    if files.cert_file is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    load_certificate(context, section, files)
    return context


def load_certificate(context: ssl.SSLContext, section: str, files: Certificates) -> None:
    """Make `context` show the certificate of `files`, if there is one."""
    if files.cert_file is None:
        return
    _check_readable(f"{section}.cert_file", files.cert_file)
    _check_readable(f"{section}.key_file", files.key_file)
    encrypted = False

    # Without this callback OpenSSL would ask at the terminal.
    def password() -> str:
        nonlocal encrypted
        encrypted = True
        return files.key_password.get_secret_value() if files.key_password else ""

    try:
        context.load_cert_chain(files.cert_file, files.key_file, password)
    except (ssl.SSLError, ValueError) as error:
        if getattr(error, "reason", None) == "KEY_VALUES_MISMATCH":
            cause = f"The private key does not belong to the certificate in {section}.cert_file."
        elif encrypted:
            cause = f"The private key is encrypted, and {section}.key_password does not open it."
        else:
            cause = f"{section}.cert_file and key_file must hold a certificate and its key as PEM."
        raise InputError(cause) from None


def _check_readable(key: str, path: Path | None) -> None:
    try:
        if path is not None:
            path.open("rb").close()
    except OSError as error:
        # The path is left out, as a key's own text is easily given in its place.
        raise InputError(f"Cannot read the file that {key} names: {error.strerror}.") from None
