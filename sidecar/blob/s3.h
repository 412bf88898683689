#pragma once

#include "sidecar/blob/http_store.h"

namespace pillion::blob::s3 {

// `bindings.aws.s3`. `default_bucket` may be empty, and then the settings must name one.
Result<std::unique_ptr<Store>> make(SettingsReader& settings, std::string_view default_bucket);

// AWS Signature Version 4, over all of a call's headers and its body.
struct Signer {
  std::string access_key;
  std::string secret_key;
  std::string session_token;
  std::string region;
  std::string host;  // as the Host header has it

  void sign(Call& call, WallTime time) const;
};

}  // namespace pillion::blob::s3
