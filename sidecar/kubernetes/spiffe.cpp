#include "sidecar/kubernetes/spiffe.h"

#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include <ctime>
#include <memory>

#include "components/base/owned.h"

namespace pillion::kubernetes {
namespace {

// What `write` puts into a BIO; empty if it fails.
template <class Write>
std::string written_by(Write write) {
  const OwnedPointer<BIO, BIO_free> memory(BIO_new(BIO_s_mem()));
  if (!memory || write(memory.get()) != 1) return {};
  char* bytes = nullptr;
  const long size = BIO_get_mem_data(memory.get(), &bytes);
  return {bytes, static_cast<std::size_t>(size)};
}

// Empty unless it has exactly one URI and cannot sign other certificates.
std::string spiffe_id_of(X509* certificate) {
  if (X509_check_ca(certificate) != 0) return {};
  const OwnedPointer<GENERAL_NAMES, GENERAL_NAMES_free> names(static_cast<GENERAL_NAMES*>(
      X509_get_ext_d2i(certificate, NID_subject_alt_name, nullptr, nullptr)));
  std::string id;
  int uris = 0;
  for (int i = 0; i < sk_GENERAL_NAME_num(names.get()); ++i) {
    const GENERAL_NAME* name = sk_GENERAL_NAME_value(names.get(), i);
    if (name->type != GEN_URI) continue;
    const ASN1_STRING* uri = name->d.uniformResourceIdentifier;
    id.assign(reinterpret_cast<const char*>(ASN1_STRING_get0_data(uri)),
              static_cast<std::size_t>(ASN1_STRING_length(uri)));
    ++uris;
  }
  return uris == 1 ? id : std::string();
}

// OpenSSL's context owns it, since a handshake can outlive whoever began it.
struct ServerCheck {
  std::string wanted;
  std::string refusal;

  static int slot() {
    static const int kSlot = SSL_CTX_get_ex_new_index(
        0, nullptr, nullptr, nullptr, [](void*, void* check, CRYPTO_EX_DATA*, int, long, void*) {
          delete static_cast<ServerCheck*>(check);
        });
    return kSlot;
  }

  static int run(X509_STORE_CTX* chain, void* self) {
    ServerCheck& check = *static_cast<ServerCheck*>(self);
    check.refusal = check.judge(chain);
    return check.refusal.empty() ? 1 : 0;
  }

  [[nodiscard]] std::string judge(X509_STORE_CTX* chain) const {
    X509_VERIFY_PARAM* rules = X509_STORE_CTX_get0_param(chain);
    X509_VERIFY_PARAM_set1_host(rules, nullptr, 0);
    X509_VERIFY_PARAM_set1_ip(rules, nullptr, 0);
    X509_VERIFY_PARAM_set_flags(rules, X509_V_FLAG_PARTIAL_CHAIN);  // an anchor need be no root
    if (X509_verify_cert(chain) != 1) {
      return fmt::format("its certificate does not verify against DAPR_TRUST_ANCHORS: {}",
                         X509_verify_cert_error_string(X509_STORE_CTX_get_error(chain)));
    }
    const std::string shown = spiffe_id_of(X509_STORE_CTX_get0_cert(chain));
    if (shown == wanted) return {};
    X509_STORE_CTX_set_error(chain, X509_V_ERR_APPLICATION_VERIFICATION);
    return fmt::format("its certificate is for {:.200}, not {}",
                       shown.empty() ? "no single workload" : shown, wanted);
  }
};

}  // namespace

// P-256, which every release of Sentry can sign. Sentry chooses the names, so we ask for none.
Result<KeyRequest> KeyRequest::make() {
  const OwnedPointer<EVP_PKEY, EVP_PKEY_free> key(
      EVP_PKEY_Q_keygen(nullptr, nullptr, "EC", "P-256"));
  const OwnedPointer<X509_REQ, X509_REQ_free> request(X509_REQ_new());
  KeyRequest made;
  if (key && request && X509_REQ_set_pubkey(request.get(), key.get()) == 1 &&
      X509_REQ_sign(request.get(), key.get(), EVP_sha256()) > 0) {
    made.key = written_by([&](BIO* out) {
      return PEM_write_bio_PrivateKey(out, key.get(), nullptr, nullptr, 0, nullptr, nullptr);
    });
    made.request = written_by([&](BIO* out) { return PEM_write_bio_X509_REQ(out, request.get()); });
  }
  ERR_clear_error();
  if (made.key.empty() || made.request.empty()) return Error::invalid("OpenSSL cannot make a key");
  return made;
}

Result<Identity> Identity::make(std::string chain, std::string key) {
  const Result<TlsContext> usable =
      TlsContext::make({.verify = false, .certificate = chain, .key = key});
  if (!usable) return usable.error();
  X509* certificate = SSL_CTX_get0_certificate(usable->native());
  std::string id = spiffe_id_of(certificate);
  std::tm expiry{};
  if (id.empty() || ASN1_TIME_to_tm(X509_get0_notAfter(certificate), &expiry) != 1) {
    return Error::invalid("the certificate has no SPIFFE ID or no expiry");
  }
  return Identity{std::move(chain), std::move(key), std::move(id),
                  WallTime(std::chrono::seconds(timegm(&expiry)))};
}

Result<SpiffeTls> SpiffeTls::make(const std::string& anchors, std::string server_id,
                                  const Identity* ours) {
  // Without any, TlsContext would trust the system's authorities.
  if (anchors.empty()) return Error::invalid("there is no certificate to trust");
  TlsOptions options{.authorities = anchors, .protocol = "h2"};
  if (ours != nullptr) {
    options.certificate = ours->chain;
    options.key = ours->key;
  }
  Result<TlsContext> context = TlsContext::make(options);
  if (!context) return context.error();
  auto check = std::make_unique<ServerCheck>();
  check->wanted = std::move(server_id);
  if (SSL_CTX_set_ex_data(context->native(), ServerCheck::slot(), check.get()) != 1) {
    return Error::invalid("OpenSSL is out of memory");
  }
  SSL_CTX_set_cert_verify_callback(context->native(), ServerCheck::run, check.release());
  return SpiffeTls(std::move(*context));
}

const std::string& SpiffeTls::refusal() const {
  return static_cast<ServerCheck*>(SSL_CTX_get_ex_data(context_.native(), ServerCheck::slot()))
      ->refusal;
}

}  // namespace pillion::kubernetes
