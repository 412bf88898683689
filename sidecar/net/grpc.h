#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace pillion::net {

enum class GrpcCode : std::uint8_t {
  kOk = 0,
  kCancelled = 1,
  kUnknown = 2,
  kInvalidArgument = 3,
  kDeadlineExceeded = 4,
  kNotFound = 5,
  kAlreadyExists = 6,
  kPermissionDenied = 7,
  kResourceExhausted = 8,
  kFailedPrecondition = 9,
  kAborted = 10,
  kOutOfRange = 11,
  kUnimplemented = 12,
  kInternal = 13,
  kUnavailable = 14,
  kDataLoss = 15,
  kUnauthenticated = 16,
};

// As grpc-go spells it: "OK", "Canceled", "InvalidArgument".
std::string_view name_of(GrpcCode code);

struct GrpcStatus {
  GrpcCode code = GrpcCode::kOk;
  std::string message;  // any text
  std::string details;  // a serialized google.rpc.Status, or empty

  [[nodiscard]] bool ok() const { return code == GrpcCode::kOk; }
};

}  // namespace pillion::net
