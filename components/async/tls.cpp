#include "components/async/tls.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>

#include <vector>

#include "components/base/owned.h"

namespace pillion {
namespace {

OwnedPointer<BIO, BIO_free> reader_of(const std::string& pem) {
  return OwnedPointer<BIO, BIO_free>(BIO_new_mem_buf(pem.data(), static_cast<int>(pem.size())));
}

// Keeps OpenSSL from asking the terminal for the password of an encrypted key.
int no_password(char* /*buffer*/, int /*size*/, int /*writing*/, void* /*user*/) { return -1; }

std::vector<OwnedPointer<X509, X509_free>> read_certificates(const std::string& pem) {
  std::vector<OwnedPointer<X509, X509_free>> certificates;
  const auto reader = reader_of(pem);
  while (X509* next = PEM_read_bio_X509(reader.get(), nullptr, no_password, nullptr)) {
    certificates.emplace_back(next);
  }
  return certificates;
}

Status trust(SSL_CTX* context, const TlsOptions& options) {
  SSL_CTX_set_verify(context, options.verify ? SSL_VERIFY_PEER : SSL_VERIFY_NONE, nullptr);
  if (options.authorities.empty()) {
    if (options.verify) SSL_CTX_set_default_verify_paths(context);
    return {};
  }
  const auto authorities = read_certificates(options.authorities);
  if (authorities.empty()) return Error::invalid("the CA certificate is not PEM");
  for (const auto& authority : authorities) {
    X509_STORE_add_cert(SSL_CTX_get_cert_store(context), authority.get());
  }
  return {};
}

Status identify(SSL_CTX* context, const TlsOptions& options) {
  if (options.certificate.empty() && options.key.empty()) return {};
  const auto chain = read_certificates(options.certificate);
  if (chain.empty() || SSL_CTX_use_certificate(context, chain.front().get()) != 1) {
    return Error::invalid("the client certificate is missing, too weak or not PEM");
  }
  for (std::size_t i = 1; i < chain.size(); ++i) SSL_CTX_add1_chain_cert(context, chain[i].get());

  const OwnedPointer<EVP_PKEY, EVP_PKEY_free> key(
      PEM_read_bio_PrivateKey(reader_of(options.key).get(), nullptr, no_password, nullptr));
  if (!key) return Error::invalid("the client key is missing, encrypted or not PEM");
  if (SSL_CTX_use_PrivateKey(context, key.get()) != 1 || SSL_CTX_check_private_key(context) != 1) {
    return Error::invalid("the client key does not belong to the client certificate");
  }
  return {};
}

}  // namespace

Result<TlsContext> TlsContext::make(const TlsOptions& options) {
  std::shared_ptr<SSL_CTX> context(SSL_CTX_new(TLS_client_method()), SSL_CTX_free);
  if (!context) return Error::invalid("OpenSSL cannot start");
  SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
  if (!options.protocol.empty()) {
    std::vector<unsigned char> list{static_cast<unsigned char>(options.protocol.size())};
    list.insert(list.end(), options.protocol.begin(), options.protocol.end());
    SSL_CTX_set_alpn_protos(context.get(), list.data(), static_cast<unsigned>(list.size()));
  }
  Status status = trust(context.get(), options);
  if (status) status = identify(context.get(), options);
  ERR_clear_error();  // reading PEM to its end leaves one
  if (!status) return status.error();
  return TlsContext(std::move(context));
}

}  // namespace pillion
