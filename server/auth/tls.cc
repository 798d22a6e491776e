#include "server/auth/tls.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>

#include <ctime>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "core/base/status_macros.h"

namespace rampart::server {
namespace {

using CertificatePtr = std::shared_ptr<X509>;

std::shared_ptr<BIO> OpenPem(const std::string& pem) {
  return {BIO_new_mem_buf(pem.data(), static_cast<int>(pem.size())), &BIO_free};
}

absl::Status OpenSslError(absl::string_view what) {
  const char* reason = ERR_reason_error_string(ERR_peek_last_error());
  ERR_clear_error();
  return absl::InvalidArgumentError(absl::StrCat(what, " (", reason ? reason : "no detail", ")"));
}

absl::StatusOr<std::vector<CertificatePtr>> ReadCertificates(const std::string& pem,
                                                             absl::string_view what) {
  const std::shared_ptr<BIO> input = OpenPem(pem);
  std::vector<CertificatePtr> certificates;
  while (X509* next = PEM_read_bio_X509(input.get(), nullptr, nullptr, nullptr)) {
    certificates.emplace_back(next, &X509_free);
  }
  // Any other reason than the end of the input means a torn certificate.
  if (certificates.empty() || ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE) {
    return OpenSslError(absl::StrCat(what, " must be whole PEM certificates"));
  }
  ERR_clear_error();
  return certificates;
}

absl::Status UseChain(SSL_CTX* context, const std::string& pem) {
  RAMPART_ASSIGN_OR_RETURN(const auto chain, ReadCertificates(pem, "the server's chain"));
  bool usable = SSL_CTX_use_certificate(context, chain[0].get()) == 1;
  for (std::size_t i = 1; usable && i < chain.size(); ++i) {
    usable = SSL_CTX_add1_chain_cert(context, chain[i].get()) == 1;
  }
  return usable ? absl::OkStatus() : OpenSslError("the server's certificate is not usable");
}

absl::Status UseKey(SSL_CTX* context, const std::string& pem) {
  // Without a callback, OpenSSL would ask for a passphrase on the terminal.
  pem_password_cb* const no_passphrase = [](char*, int, int, void*) { return -1; };
  const std::shared_ptr<EVP_PKEY> key(
      PEM_read_bio_PrivateKey(OpenPem(pem).get(), nullptr, no_passphrase, nullptr), &EVP_PKEY_free);
  if (!key) return OpenSslError("the key must be a PEM private key without a passphrase");
  if (SSL_CTX_use_PrivateKey(context, key.get()) != 1 || SSL_CTX_check_private_key(context) != 1) {
    return OpenSslError("the key does not belong to the certificate");
  }
  return absl::OkStatus();
}

absl::Status RequireClientCertificates(SSL_CTX* context, const std::string& pem) {
  RAMPART_ASSIGN_OR_RETURN(const auto authorities, ReadCertificates(pem, "the client CA"));
  for (const CertificatePtr& authority : authorities) {
    if (X509_STORE_add_cert(SSL_CTX_get_cert_store(context), authority.get()) != 1 ||
        SSL_CTX_add_client_CA(context, authority.get()) != 1) {
      return OpenSslError("the client CA is not usable");
    }
  }
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  // OpenSSL fails a resumed session with a verified client unless this is set.
  constexpr unsigned char kSessionContext[] = "rampartd";
  SSL_CTX_set_session_id_context(context, kSessionContext, sizeof(kSessionContext));
  return absl::OkStatus();
}

absl::Time ExpiryOf(const X509* certificate) {
  std::tm time{};
  ASN1_TIME_to_tm(X509_get0_notAfter(certificate), &time);
  return absl::FromTM(time, absl::UTCTimeZone());
}

}  // namespace

absl::StatusOr<TlsIdentity> TlsIdentity::Parse(std::string chain, std::string key,
                                               std::string client_authorities) {
  const std::shared_ptr<SSL_CTX> context(SSL_CTX_new(TLS_server_method()), &SSL_CTX_free);
  if (!context) return OpenSslError("cannot set up TLS");
  SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
  RAMPART_RETURN_IF_ERROR(UseChain(context.get(), chain));
  RAMPART_RETURN_IF_ERROR(UseKey(context.get(), key));
  if (!client_authorities.empty()) {
    RAMPART_RETURN_IF_ERROR(RequireClientCertificates(context.get(), client_authorities));
  }
  return TlsIdentity{std::move(chain), std::move(key), std::move(client_authorities), context,
                     ExpiryOf(SSL_CTX_get0_certificate(context.get()))};
}

std::string ClientCommonName(ssl_st* connection) {
  const X509* certificate = SSL_get0_peer_certificate(connection);
  if (certificate == nullptr) return "";
  const X509_NAME* subject = X509_get_subject_name(certificate);
  const int index = X509_NAME_get_index_by_NID(subject, NID_commonName, -1);
  if (index < 0) return "";
  unsigned char* text = nullptr;
  const int length =
      ASN1_STRING_to_UTF8(&text, X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, index)));
  if (length < 0) return "";
  std::string name(text, text + length);
  OPENSSL_free(text);
  return name;
}

}  // namespace rampart::server
