#include "components/sqlite/paths.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <mutex>
#include <system_error>

#include "components/base/owned.h"

namespace pillion::sqlite {
namespace {

namespace fs = std::filesystem;

constexpr std::uintmax_t kSmallestPage = 512;

std::uintmax_t size_or_zero(const fs::path& file) {
  std::error_code missing;
  const std::uintmax_t size = fs::file_size(file, missing);
  return missing ? 0 : size;
}

// A new entry outlasts a power cut only once its folder is synced. Some file systems cannot do
// that, and some folders are not ours to read; only a failure that may pass is reported.
Status sync_folder(const fs::path& folder) {
  const OwnedDescriptor opened(::open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  const int number = opened && ::fsync(opened.number()) == 0 ? 0 : errno;
  const Error error = file_error("cannot sync the folder " + folder.string(), number);
  return error.retryable() ? error : Status();
}

// Whoever made the folders on the way to a new database may not have synced them.
Status sync_way_to(const fs::path& folder) {
  Status status;
  for (fs::path at = folder; status && at.has_relative_path(); at = at.parent_path()) {
    status = sync_folder(at.parent_path());
  }
  return status;
}

Status create_folders(const fs::path& folder) {
  fs::path reached;
  for (const fs::path& part : folder) {
    reached /= part;
    if (::mkdir(reached.c_str(), S_IRWXU) == 0) continue;
    if (const int number = errno; ::access(reached.c_str(), F_OK) != 0) {
      return file_error("cannot create the folder " + reached.string(), number);
    }
  }
  return {};
}

Status create_file(const fs::path& file) {
  // Closing any descriptor of a file drops all of this process's POSIX locks on it. So an existing
  // file is not opened, and no other thread gets to a new one before it is closed again.
  static std::mutex mutex;
  const std::scoped_lock lock(mutex);
  const int descriptor =
      ::open(file.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
  if (descriptor >= 0) {
    ::close(descriptor);
  } else if (const int number = errno; number != EEXIST) {
    return file_error("cannot create the file", number);
  }
  return {};
}

Status refuse_remains(const fs::path& file) {
  // The log first: a process that is creating the database writes to the file before the log.
  const std::string log = file.string() + "-wal";
  const bool logged = has_log(file);
  const std::uintmax_t size = size_or_zero(file);
  if (size == 0 && logged) {
    return Error::invalid("the file is empty or missing, but its log is not: restore the file, " +
                          ("or move " + log + " away"));
  }
  if (size > 0 && size < kSmallestPage) {
    return Error::invalid("the file is too short to be a database: restore it or move it away");
  }
  return {};
}

}  // namespace

Error file_error(const std::string& what, int number) {
  const bool passes = number == ENOSPC || number == EDQUOT || number == EMFILE ||
                      number == ENFILE || number == ENOMEM || number == EIO;
  return {passes ? Error::Kind::kUnavailable : Error::Kind::kInvalid,
          what + ": " + std::generic_category().message(number)};
}

Result<std::string> provide_file(const std::string& path) {
  std::error_code error;
  const fs::path file = fs::absolute(path, error);
  if (error) return file_error("cannot resolve the path", error.value());
  if (!file.has_filename() || fs::is_directory(file, error)) {
    return Error::invalid("the path names a folder, not a file");
  }
  Status status = refuse_remains(file);
  if (status) status = create_folders(file.parent_path());
  if (status && size_or_zero(file) == 0) status = sync_way_to(file.parent_path());
  if (status) status = create_file(file);
  if (!status) return status.error();
  return file.string();
}

Status sync_beside(const std::string& path) { return sync_folder(fs::path(path).parent_path()); }

bool has_log(const std::string& path) { return size_or_zero(path + "-wal") > 0; }

bool is_cut_short(const std::string& path, std::int64_t page_size) {
  return size_or_zero(path) % static_cast<std::uintmax_t>(page_size) != 0 && !has_log(path);
}

}  // namespace pillion::sqlite
