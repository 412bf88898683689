#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace pillion::broker::jetstream {

// The Ed25519 signature of `nonce`, as a server wants it at login. Nothing unless `seed` is the
// seed of an NKey, with a sound checksum.
std::optional<std::string> sign_nonce(std::string_view seed, std::string_view nonce);

}  // namespace pillion::broker::jetstream
