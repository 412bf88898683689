#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

#include "components/base/duration.h"
#include "components/base/metadata.h"
#include "components/base/result.h"

namespace pillion::bench {

enum class Protocol : std::uint8_t { kHttp, kGrpc };

// One run of the load generator. `pillion_load --help` describes each field.
struct Options {
  std::string pubsub = "pubsub";
  std::string topic = "orders";
  std::size_t topics = 1;

  std::uint16_t sidecar_port = 0;
  Protocol publish = Protocol::kHttp;
  std::size_t connections = 32;
  std::size_t size = 1024;
  std::size_t bulk_publish = 0;
  std::size_t keys = 0;

  std::uint16_t app_port = 0;
  Protocol deliver = Protocol::kHttp;
  int bulk_subscribe = 0;
  Metadata subscription_metadata;
  std::uint16_t pull_port = 0;
  bool pull_deletes = false;

  // Small, since a backlog that grows or shrinks during the measurement skews it.
  std::size_t window = 256;
  std::size_t rate = 0;
  Duration warm_up = 1s;
  Duration measure = 3s;
  Duration patience = 30s;

  // The topic of a publish, or of the subscription in that place.
  [[nodiscard]] std::string topic_of(std::uint64_t number) const {
    return topics == 1 ? topic : topic + std::to_string(number % topics);
  }
  // Messages in one publish.
  [[nodiscard]] std::size_t batch() const { return bulk_publish == 0 ? 1 : bulk_publish; }
};

// The options; or, with help or an error printed, the code to exit with.
Result<Options, int> parse_options(int argc, char** argv);

}  // namespace pillion::bench
