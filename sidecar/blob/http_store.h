#pragma once

#include <initializer_list>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "components/base/metadata.h"
#include "components/base/settings.h"
#include "components/blob/store.h"
#include "sidecar/net/url.h"

// What the stores that speak HTTP have in common.
namespace pillion::blob {

struct Call {
  std::string_view method;
  std::string path;  // escaped
  Metadata query;    // not escaped
  Metadata headers;  // by lower-case name
  std::string_view body;

  // Escaped, and sorted by name.
  [[nodiscard]] std::string query_text() const;
};

// What sets one service apart. Its calls have no path: that is the container's, or the blob's.
class Dialect {
 public:
  virtual ~Dialect() = default;

  [[nodiscard]] virtual Metadata put_headers() const = 0;
  // Nothing if that is not ours to do.
  [[nodiscard]] virtual std::optional<Call> create_container() const = 0;
  [[nodiscard]] virtual Call list(const std::string& prefix, const std::string& cursor) const = 0;
  // Nothing if it is no listing.
  [[nodiscard]] virtual std::optional<Page> read_page(std::string_view xml) const = 0;
  // Adds the headers that authorise it.
  virtual void sign(Call& call, WallTime time) const = 0;
};

// `container` is the container's URL. `verify` concerns the server's certificate.
Result<std::unique_ptr<Store>> make_http_store(net::Url container, bool verify,
                                               std::unique_ptr<Dialect> dialect);

// The text of each <tag>, in order. Entities stay as they are, since none of our names has any.
std::vector<std::string> xml_texts(std::string_view xml, std::string_view tag);
// The first of them; empty if there is none.
std::string xml_text(std::string_view xml, std::string_view tag);

// As strftime() writes it in UTC.
std::string format_time(WallTime time, const char* format);

// The value of the first of a setting's names that is set.
std::string first_of(SettingsReader& settings, std::initializer_list<std::string_view> keys);
// Both leave a failure in `settings`, under `key`. The URL's path loses any trailing '/'.
net::Url read_endpoint(SettingsReader& settings, std::string_view key, std::string_view text);
void check_name(SettingsReader& settings, std::string_view key, std::string_view name);

}  // namespace pillion::blob
