#pragma once

#include <string>
#include <vector>

#include "sidecar/config/component.h"
#include "sidecar/config/field.h"

namespace pillion::config {

// A Component as written: its values are still to be looked up.
struct ComponentDraft {
  struct Item {
    Setting setting;
    std::string variable;  // envRef
    std::string secret;    // secretKeyRef
    std::string secret_key;
  };

  ComponentSpec spec;  // with no settings
  std::string secret_store;
  std::vector<Item> items;
};

ComponentDraft read_component(const Field& document);

}  // namespace pillion::config
