#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "cloudevents/json.h"
#include "sidecar/cli/command.h"
#include "sidecar/invoke/directory.h"
#include "sidecar/net/http_client.h"

namespace pillion::cli {

// The sidecars that are listed in the command's data folder.
Attempt<std::vector<invoke::Listing>> local_sidecars(const Call& call);

// "id", or "id.namespace" if that is not the caller's.
std::string app_name(const invoke::Listing& listing, const config::Environment& environment);

// The status of a health route; nothing if no answer comes in a few seconds.
Task<std::optional<int>> probe(Address address, std::string_view route);

// The HTTP API of a running sidecar.
class Remote {
 public:
  // By --address, by --app-id, by the variables that SDKs read, or as the only app here.
  static Attempt<Remote> choose(const Call& call);

  // Any answer but a success is a failure, with the sidecar's own words.
  Task<Attempt<net::Response>> send(std::string_view method, std::string_view target,
                                    std::string_view body = {}, std::string_view content_type = {});

  // The same for an answer in JSON of that type. The value lasts until the next ask().
  Task<Attempt<json::Value>> ask(std::string_view method, std::string_view target, json::Type type,
                                 std::string_view body = {});

  // Of the last answer; 0 if none came.
  [[nodiscard]] int status() const { return status_; }

  // That of --pubsub, or else the only one.
  Task<Attempt<std::string>> pubsub(const Call& call);

 private:
  Remote() = default;

  [[nodiscard]] Outcome refusal(const net::Response& response) const;

  std::unique_ptr<net::HttpClient> client_;
  std::string address_;
  std::string prefix_;
  net::Headers headers_;
  std::string answer_;
  int status_ = 0;
};

inline constexpr Option kPubsubOption{"--pubsub", "NAME", "The pub/sub component [the only one]",
                                      'p'};

// The payload of a CloudEvent, on one printable line.
std::string payload_text(json::Value event);

}  // namespace pillion::cli
