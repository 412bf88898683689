#include "components/broker/kafka/oidc.h"

#include <curl/curl.h>
#include <fmt/core.h>

#include <algorithm>
#include <memory>

#include "cloudevents/json.h"
#include "components/base/shared_library.h"
#include "components/base/text.h"
#include "components/broker/kafka/record.h"

namespace pillion::broker::kafka {
namespace {

constexpr long kTimeoutMs = 4000;
constexpr std::size_t kLongestAnswer = std::size_t{1} << 20U;

struct Curl {
  SharedLibrary library{"libcurl.so.4", "libcurl4"};
  PILLION_IMPORT(curl_easy_cleanup);
  PILLION_IMPORT(curl_easy_getinfo);
  PILLION_IMPORT(curl_easy_init);
  PILLION_IMPORT(curl_easy_perform);
  PILLION_IMPORT(curl_easy_setopt);
  PILLION_IMPORT(curl_easy_strerror);
};

struct Answer {
  long status = 0;
  std::string body;

  [[nodiscard]] bool refused() const { return status == 400 || status == 401 || status == 403; }
};

enum class Credentials : std::uint8_t { kInHeader, kInForm };

std::size_t collect(char* bytes, std::size_t /*one*/, std::size_t size, void* answer) {
  std::string& body = static_cast<Answer*>(answer)->body;
  body.append(bytes, size);
  return body.size() <= kLongestAnswer ? size : 0;
}

Result<Answer> post(const Oidc& oidc, Credentials credentials) {
  static const Curl curl;
  if (!curl.library.status()) return curl.library.status().error();
  const std::unique_ptr<CURL, void (*)(CURL*)> request(curl.curl_easy_init(),
                                                       curl.curl_easy_cleanup);
  if (!request) return Error::unavailable("libcurl cannot start");
  // The parentheses keep out the macros of the same names.
  const auto set = [&](CURLoption option, auto value) {
    (curl.curl_easy_setopt)(request.get(), option, value);
  };

  const std::string id = query_escape(oidc.client_id);
  const std::string secret = query_escape(oidc.client_secret);
  std::string form = "grant_type=client_credentials&scope=" + query_escape(oidc.scope);
  if (credentials == Credentials::kInForm) {
    form += fmt::format("&client_id={}&client_secret={}", id, secret);
  } else {
    set(CURLOPT_USERNAME, id.c_str());
    set(CURLOPT_PASSWORD, secret.c_str());
  }
  std::string authorities = oidc.tls.authorities;
  curl_blob blob{authorities.data(), authorities.size(), CURL_BLOB_NOCOPY};
  if (!authorities.empty()) set(CURLOPT_CAINFO_BLOB, &blob);
  set(CURLOPT_SSL_VERIFYPEER, oidc.tls.verify ? 1L : 0L);
  set(CURLOPT_SSL_VERIFYHOST, oidc.tls.verify ? 2L : 0L);

  Answer answer;
  set(CURLOPT_URL, oidc.endpoint.c_str());
  set(CURLOPT_POSTFIELDS, form.c_str());
  set(CURLOPT_TIMEOUT_MS, kTimeoutMs);
  set(CURLOPT_NOSIGNAL, 1L);
  set(CURLOPT_WRITEFUNCTION, &collect);
  set(CURLOPT_WRITEDATA, &answer);
  if (const CURLcode code = curl.curl_easy_perform(request.get()); code != CURLE_OK) {
    const bool hopeless = code == CURLE_PEER_FAILED_VERIFICATION || code == CURLE_URL_MALFORMAT;
    return Error{hopeless ? Error::Kind::kInvalid : Error::Kind::kUnavailable,
                 curl.curl_easy_strerror(code)};
  }
  (curl.curl_easy_getinfo)(request.get(), CURLINFO_RESPONSE_CODE, &answer.status);
  return answer;
}

// No error quotes the body, which may repeat the secret.
Result<Token> read_token(const Answer& answer) {
  if (answer.refused()) {
    return Error::invalid(fmt::format(
        "it answered {}; check oidcClientID, oidcClientSecret and oidcScopes", answer.status));
  }
  if (answer.status != 200) return Error::unavailable(fmt::format("it answered {}", answer.status));
  const json::Value document = json::parse(answer.body).value;
  std::string token = document.field("access_token").string();
  if (token.empty()) return Error::unavailable("its answer has no access_token");

  const json::Value lifetime = document.field("expires_in");  // some providers quote it
  const std::int64_t seconds =
      lifetime.integer().value_or(parse_integer(lifetime.string()).value_or(0));
  const std::chrono::seconds span(seconds > 0 ? std::min<std::int64_t>(seconds, 86'400) : 300);
  return Token{std::move(token), wall_time() + span};
}

}  // namespace

// Providers differ in where they want the credentials, so try both places, as daprd does.
Result<Token> fetch_token(const Oidc& oidc) {
  Result<Answer> answer = post(oidc, Credentials::kInHeader);
  if (answer && answer->refused()) answer = post(oidc, Credentials::kInForm);
  Result<Token> token = answer ? read_token(*answer) : answer.error();
  if (!token) return token.error().in("oidcTokenEndpoint");
  return token;
}

}  // namespace pillion::broker::kafka
