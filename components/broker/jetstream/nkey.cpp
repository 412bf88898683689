#include "components/broker/jetstream/nkey.h"

#include <openssl/evp.h>

#include <algorithm>
#include <span>
#include <vector>

#include "cloudevents/base64.h"
#include "components/base/owned.h"

namespace pillion::broker::jetstream {
namespace {

// A seed is two bytes that say what it is, the key, and a checksum with its low byte first.
constexpr std::size_t kKeyStart = 2;
constexpr std::size_t kKeySize = 32;
constexpr std::size_t kSeedSize = kKeyStart + kKeySize + 2;
constexpr std::size_t kSignatureSize = 64;

// Empty if it is no base32.
std::vector<unsigned char> decode_base32(std::string_view text) {
  constexpr std::string_view kDigits = "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567";
  std::vector<unsigned char> bytes;
  std::size_t bits = 0;
  unsigned count = 0;
  for (const char c : text) {
    const std::size_t digit = kDigits.find(c);
    if (digit == std::string_view::npos) return {};
    bits = bits << 5U | digit;
    count += 5;
    if (count < 8) continue;
    count -= 8;
    bytes.push_back(static_cast<unsigned char>(bits >> count));
  }
  return bytes;
}

// CRC-16/XMODEM.
unsigned checksum(std::span<const unsigned char> bytes) {
  unsigned crc = 0;
  for (const unsigned byte : bytes) {
    crc ^= byte << 8U;
    for (int bit = 0; bit < 8; ++bit) crc = (crc << 1U) ^ ((crc & 0x8000U) != 0 ? 0x1021U : 0U);
  }
  return crc & 0xffffU;
}

}  // namespace

std::optional<std::string> sign_nonce(std::string_view seed, std::string_view nonce) {
  const std::vector<unsigned char> bytes = decode_base32(seed);
  if (!seed.starts_with('S') || bytes.size() != kSeedSize) return std::nullopt;
  const unsigned stated = bytes[kSeedSize - 2] + 256U * bytes[kSeedSize - 1];
  if (checksum(std::span(bytes).first(kSeedSize - 2)) != stated) return std::nullopt;

  const OwnedPointer<EVP_PKEY, EVP_PKEY_free> key(
      EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, nullptr, &bytes[kKeyStart], kKeySize));
  const OwnedPointer<EVP_MD_CTX, EVP_MD_CTX_free> signer(EVP_MD_CTX_new());
  std::string signature(kSignatureSize, '\0');
  std::size_t size = signature.size();
  if (!key || !signer ||
      EVP_DigestSignInit(signer.get(), nullptr, nullptr, nullptr, key.get()) != 1 ||
      EVP_DigestSign(signer.get(), reinterpret_cast<unsigned char*>(signature.data()), &size,
                     reinterpret_cast<const unsigned char*>(nonce.data()), nonce.size()) != 1) {
    return std::nullopt;
  }
  std::string text = base64::encode(signature);  // and then in the alphabet for URLs
  std::ranges::replace(text, '+', '-');
  std::ranges::replace(text, '/', '_');
  std::erase(text, '=');
  return text;
}

}  // namespace pillion::broker::jetstream
