#include "tests/support/scratch.h"

#include <algorithm>
#include <fstream>

#include "components/base/random.h"

namespace pillion::test {

namespace fs = std::filesystem;

Folder::Folder() : path_(fs::temp_directory_path() / ("pillion-" + random_uuid().substr(0, 13))) {
  fs::create_directory(path_);
}

Folder::~Folder() {
  std::error_code ignored;
  fs::remove_all(path_, ignored);
}

fs::path Folder::write(const fs::path& name, std::string_view bytes) {
  fs::path file = path_ / name;
  fs::create_directories(file.parent_path());
  std::ofstream(file, std::ios::binary) << bytes;
  return file;
}

LogCapture::LogCapture() {
  log::configure(log::Level::kDebug,
                 [this](const log::Record& record) { messages_.emplace_back(record.message); });
}

LogCapture::~LogCapture() { log::configure(log::Level::kInfo, {}); }

int LogCapture::count(std::string_view part) const {
  return static_cast<int>(std::ranges::count_if(
      messages_, [&](const std::string& m) { return m.find(part) != std::string::npos; }));
}

}  // namespace pillion::test
