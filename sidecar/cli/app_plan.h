#pragma once

#include <string>
#include <vector>

#include "components/base/metadata.h"
#include "sidecar/config/flags.h"

namespace pillion::cli {

struct LogPlace {
  bool console = true;
  bool file = false;  // in .dapr/logs of the app's folder
};

// One app and its sidecar, as the command line or a run file asks for them.
struct AppPlan {
  Metadata flags;                    // of the sidecar, by name; a list has commas
  std::vector<std::string> command;  // may be empty
  std::string folder = ".";          // where both run
  std::string runtime_path;          // holds Dapr's own .dapr folder; empty for the default
  Metadata variables;                // of the app alone
  LogPlace app_log;
  LogPlace sidecar_log;
  config::Flags sidecar;  // what `flags` mean, once they are complete

  [[nodiscard]] std::vector<std::string> arguments() const {
    std::vector<std::string> words;
    words.reserve(flags.size());
    for (const auto& [name, value] : flags) words.emplace_back(name).append("=").append(value);
    return words;
  }

  void add_to_list(const std::string& flag, const std::string& item) {
    std::string& list = flags[flag];
    list.append(list.empty() ? "" : ",").append(item);
  }
};

}  // namespace pillion::cli
