#pragma once

#include <span>
#include <string>
#include <vector>

#include "components/base/result.h"
#include "sidecar/config/component.h"
#include "sidecar/config/configuration.h"
#include "sidecar/config/environment.h"
#include "sidecar/config/flags.h"
#include "sidecar/config/resiliency.h"
#include "sidecar/config/subscription.h"

namespace pillion::config {

struct Node;

// What a source holds for this app. Lists are in load order: folder by folder, and files by name.
struct Resources {
  std::vector<ComponentSpec> components;  // of every type, with distinct names
  std::vector<SubscriptionSpec> subscriptions;
  Resiliency resiliency;

  // Remarks on input that was passed over, for the caller to log: a rescan finds them again.
  std::vector<std::string> warnings;

  // Warnings do not count.
  bool operator==(const Resources& other) const;
};

// Reads `flags.resource_paths` and the secrets that they refer to, and opens nothing else.
// The first fault is the error, with its file and line.
Result<Resources> load_resources(const Flags& flags, const Environment& environment,
                                 const Configuration& configuration);

// The same for documents that no file holds.
Result<Resources> read_resources(std::span<const Node* const> documents, const Flags& flags,
                                 const Environment& environment,
                                 const Configuration& configuration);

// The embedded default, or any other component that no file describes, with `settings` treated
// as a file's would be.
Result<ComponentSpec> make_component(std::string name, std::string type, Settings settings,
                                     const Flags& flags, const Environment& environment);

}  // namespace pillion::config
