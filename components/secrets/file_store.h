#pragma once

#include <memory>
#include <string>

#include "components/secrets/store.h"

namespace pillion::secrets {

struct SecretsFile {
  std::string path;             // for messages
  std::string json;             // what the file holds, in UTF-8
  std::string separator = ":";  // joins nested names and array indices into one name
  bool multi_valued = false;    // each top-level object is one secret, whose members are its keys
};

// secretstores.local.file. A number or a boolean is given as it is written; null is missing.
Result<std::unique_ptr<Store>> open_file_store(SecretsFile file);

}  // namespace pillion::secrets
