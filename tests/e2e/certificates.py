"""Throwaway certificate authorities, made with the openssl command."""

import ssl
import subprocess

import grpc


class Authority:
    """Its own certificate is at `certificate`."""

    def __init__(self, folder, name):
        self._folder = folder
        self._name = name
        self.certificate, self._key = self._make(name, name)

    def _make(self, stem, common_name, *arguments):
        certificate, key = self._folder / f"{stem}.crt", self._folder / f"{stem}.key"
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                        "ec_paramgen_curve:P-256", "-noenc", "-days", "2", "-subj",
                        f"/CN={common_name}", "-out", certificate, "-keyout", key, *arguments],
                       check=True, capture_output=True)
        return certificate, key

    def issue(self, common_name):
        """The paths of a certificate and its key, good for a server on loopback or a client."""
        return self._make(f"{self._name}-{common_name}", common_name,
                          "-CA", self.certificate, "-CAkey", self._key,
                          "-addext", "basicConstraints=critical,CA:false",
                          "-addext", "subjectAltName=IP:127.0.0.1,DNS:localhost")

    def trust(self, server, identity=None):
        """Has a Server's calls trust this authority alone, and offer a result of issue."""
        key_then_chain = [path.read_bytes() for path in reversed(identity or ())]
        server.credentials = grpc.ssl_channel_credentials(self.certificate.read_bytes(),
                                                          *key_then_chain)
        server.ssl_context = ssl.create_default_context(cafile=self.certificate)
        if identity:
            server.ssl_context.load_cert_chain(*identity)
