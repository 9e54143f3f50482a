"""PgBouncer, Redis and Sentinel on loopback, for the tests that start them."""

import datetime
import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from creditcycle_service.store import database
from tests.service.harness import eventually


@contextmanager
def closed_port():
    """One of our own, which refuses connections."""
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield bound.getsockname()[1]


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def _server(program, files, *arguments):
    """`{port}` and `{folder}` in the files are filled in. The first is the program's argument."""
    path = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin")
    if path is None:
        pytest.skip(f"{program} is not installed")
    with closed_port() as port:
        pass
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        for file, text in files.items():
            (folder / file).write_text(text.format(port=port, folder=folder))
        command = [path, folder / next(iter(files)), *arguments]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
            try:
                eventually(lambda: process.poll() is not None or _listens(port))
                assert process.poll() is None, f"{program} did not start"
                process.port = port
                yield process
            finally:
                process.kill()


def pgbouncer(url, user, password):
    """In transaction mode, with so few sessions that its clients keep swapping them."""
    server = database.parameters(url)
    config = f"""
[databases]
{server["dbname"]} = host={server["host"]}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {{port}}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = {{folder}}/users.txt
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1
"""
    files = {"pgbouncer.ini": config, "users.txt": f'"{user}" "{password}"\n'}
    return _server("pgbouncer", files, "--quiet", *["--user=nobody"] * (os.geteuid() == 0))


def redis_server(*lines, arguments=()):
    config = "\n".join(["bind 127.0.0.1", "port {port}", *lines])
    return _server("redis-server", {"redis.conf": config}, *arguments)


def tls_redis(certificate, key, *lines, arguments=()):
    tls = ["port 0", "tls-port {port}", "tls-auth-clients no"]
    tls += [f"tls-cert-file {certificate}", f"tls-key-file {key}"]
    return redis_server(*tls, *lines, arguments=arguments)


def self_signed(folder, host):
    """The files of a certificate for this host, and of its key."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string(f"CN={host}"), datetime.timedelta(days=1)
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    names = x509.SubjectAlternativeName([x509.DNSName(host)])
    signed = certificate.add_extension(names, critical=False).sign(key, hashes.SHA256())
    pem, files = serialization.Encoding.PEM, (folder / "certificate.pem", folder / "key.pem")
    files[0].write_bytes(signed.public_bytes(pem))
    plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    files[1].write_bytes(key.private_bytes(pem, *plain))
    return files
