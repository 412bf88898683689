#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>

#include "sidecar/app/app.h"
#include "sidecar/config/configuration.h"
#include "sidecar/delivery/subscriptions.h"
#include "sidecar/invoke/directory.h"
#include "sidecar/net/http_client.h"

namespace pillion::invoke {

struct Invocation {
  std::string_view app;  // "id" or "id.namespace"
  std::string_view verb;
  std::string_view method;  // a clean path, still escaped, without its leading slash
  std::string_view query;
  net::Headers headers;
  std::string_view body;
};

struct Failure {
  enum class Kind : std::uint8_t { kBadRequest, kForbidden, kUnreachable };
  Kind kind = Kind::kUnreachable;
  std::string message;
};

using Answer = Result<net::Response, Failure>;

// Service invocation: calls a method of this sidecar's app, or passes the call to the HTTP API of
// the callee's sidecar. A callee is named by its app id, never by an address.
class Invoker {
 public:
  Invoker(const config::Flags& flags, const config::Environment& environment,
          const config::Configuration& configuration, delivery::Subscriptions& subscriptions);

  // Lets other sidecars on this machine reach `app`, which may be null, through the API at
  // `address`; and lets the commands find that API.
  void serve(std::shared_ptr<app::App> app, Address address);
  void withdraw();

  Task<Answer> invoke(Invocation call);

 private:
  struct Callee {
    std::string id;
    std::string name_space;

    [[nodiscard]] std::string file_name() const { return name_space + '.' + id; }
  };

  [[nodiscard]] std::optional<Failure> check_grants(const Invocation& call, const Callee& callee);
  Task<Answer> call_app(Invocation& call, bool relayed);
  Task<Answer> relay(Invocation& call, const Callee& callee);
  Result<std::shared_ptr<net::HttpClient>> client_for(const Callee& callee);

  const config::Flags& flags_;
  const config::Environment& environment_;
  const config::Configuration& configuration_;
  delivery::Subscriptions& subscriptions_;
  std::shared_ptr<app::App> app_;
  std::optional<Directory> directory_;
  std::map<std::string, std::shared_ptr<net::HttpClient>> clients_;
};

}  // namespace pillion::invoke
