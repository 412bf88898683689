#include "components/async/tls_session.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

#include <algorithm>
#include <new>
#include <tuple>

namespace pillion {
namespace {

// OpenSSL's memory buffers never shrink, so it gets a large message piece by piece.
constexpr std::size_t kLargestPiece = std::size_t{64} << 10U;

int piece_of(std::size_t size) { return static_cast<int>(std::min(size, kLargestPiece)); }

}  // namespace

TlsSession::TlsSession(const TlsContext& context, const std::string& host)
    : ssl_(SSL_new(context.native())) {
  SSL* ssl = ssl_.get();
  if (ssl == nullptr) throw std::bad_alloc();
  SSL_set_bio(ssl, BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
  SSL_set_mode(ssl, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                        SSL_MODE_RELEASE_BUFFERS);
  SSL_set_connect_state(ssl);
  if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), host.c_str()) != 1 && !host.empty()) {
    SSL_set1_host(ssl, host.c_str());
    SSL_set_tlsext_host_name(ssl, host.c_str());
  }
}

void TlsSession::receive(std::string_view records) {
  BIO_write(SSL_get_rbio(ssl_.get()), records.data(), static_cast<int>(records.size()));
}

void TlsSession::take_records(std::string& out) {
  BIO* outgoing = SSL_get_wbio(ssl_.get());
  char* records = nullptr;
  const long size = BIO_get_mem_data(outgoing, &records);
  if (size <= 0) return;
  out.append(records, static_cast<std::size_t>(size));
  std::ignore = BIO_reset(outgoing);
}

Result<bool> TlsSession::shake_hands() {
  ERR_clear_error();
  const Result<std::size_t> done = outcome(SSL_do_handshake(ssl_.get()));
  if (done) return *done > 0;
  const long verdict = SSL_get_verify_result(ssl_.get());
  if (verdict == X509_V_OK || SSL_get_verify_mode(ssl_.get()) == SSL_VERIFY_NONE) {
    return done.error().in("TLS");
  }
  return Error::invalid(X509_verify_cert_error_string(verdict)).in("TLS certificate");
}

Result<std::size_t> TlsSession::decrypt(std::span<char> room) {
  ERR_clear_error();
  return outcome(SSL_read(ssl_.get(), room.data(), piece_of(room.size())));
}

Result<std::size_t> TlsSession::encrypt(std::string_view text) {
  ERR_clear_error();
  return outcome(SSL_write(ssl_.get(), text.data(), piece_of(text.size())));
}

Result<std::size_t> TlsSession::outcome(int result) const {
  if (result > 0) return static_cast<std::size_t>(result);
  const int kind = SSL_get_error(ssl_.get(), result);
  if (kind == SSL_ERROR_WANT_READ) return std::size_t{0};
  if (kind == SSL_ERROR_ZERO_RETURN)
    return Error{Error::Kind::kClosed, "the connection was closed"};
  const char* reason = ERR_reason_error_string(ERR_get_error());
  ERR_clear_error();
  return Error::unavailable(reason != nullptr ? reason : "TLS failed");
}

void TlsSession::Free::operator()(SSL* ssl) const { SSL_free(ssl); }

}  // namespace pillion
