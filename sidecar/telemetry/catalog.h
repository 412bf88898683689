#pragma once

#include <array>
#include <initializer_list>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "components/base/duration.h"
#include "sidecar/config/configuration.h"
#include "sidecar/telemetry/metrics.h"
#include "sidecar/telemetry/registry.h"

namespace pillion::telemetry {

// Every family that the sidecar records. Comments give the values that Family::at() takes.
struct Catalog {
  struct Timed {
    Family* count = nullptr;
    Family* latency = nullptr;

    // Records one event in `series`, which is looked up by `values` the first time.
    void record(TimedSeries& series, std::initializer_list<std::string_view> values,
                std::optional<Duration> elapsed) const;
  };

  // The calls that one protocol carries in one direction.
  struct Calls {
    Timed completed;  // HTTP: method, path, status. gRPC: method, status
    Family* request_bytes = nullptr;
    Family* response_bytes = nullptr;
  };

  // `registry` must outlive it.
  Catalog(Registry& registry, const config::Metrics& settings, std::string_view app_id,
          std::string_view name_space);

  Timed egress;                    // component, topic, success
  Timed bulk_egress;               // the same
  Timed ingress;                   // component, topic, process_status, status
  Timed bulk_ingress;              // component, topic
  Family* bulk_entries = nullptr;  // component, topic, process_status

  Calls http_server;                 // sizes: none
  Family* http_responses = nullptr;  // as http_server.completed
  Calls http_client;                 // request_bytes: method, path. response_bytes: none
  Timed http_probes;                 // status
  Calls grpc_server;                 // sizes: method
  Calls grpc_client;                 // the same
  Timed grpc_probes;                 // status
  Family* api_errors = nullptr;      // code, category

  Family* components_loaded = nullptr;
  Family* components_started = nullptr;  // type
  Family* components_failed = nullptr;   // type, name, reason

  Family* resiliency_loaded = nullptr;   // name
  Family* policies_applied = nullptr;    // name, policy, direction, target, status
  Family* policies_activated = nullptr;  // the same
  Family* breaker_state = nullptr;       // the same

  // component, topic, subscription
  Family* backlog = nullptr;
  Family* connected = nullptr;
  Family* in_flight = nullptr;
  Family* awaiting_retry = nullptr;
  Family* retries = nullptr;
  Family* dead_letters = nullptr;
  Family* discarded = nullptr;  // and cause
};

// What the handles of one subscription share.
struct SubscriptionSeries {
  const Catalog& catalog;
  std::string component;
  std::string topic;
  std::string name;

  std::shared_ptr<Series> backlog;
  std::shared_ptr<Series> connected;
  std::shared_ptr<Series> in_flight;
  std::shared_ptr<Series> awaiting_retry;
  std::shared_ptr<Series> retries;
  std::shared_ptr<Series> dead_letters;
  std::array<std::shared_ptr<Series>, 8> discarded;  // by Discard

  Series& use(std::shared_ptr<Series>& slot, Family* family) const {
    return family->keep(slot, {component, topic, name});
  }
};

// The unit of every latency.
inline double in_milliseconds(Duration duration) {
  return std::chrono::duration<double, std::milli>(duration).count();
}

}  // namespace pillion::telemetry
