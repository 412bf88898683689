#pragma once

#include <initializer_list>
#include <string>
#include <vector>

#include "cloudevents/json.h"

namespace pillion::cli {

// Columns for people. Cells may hold any text, and an empty one shows as "-".
class Table {
 public:
  explicit Table(std::vector<std::string> titles) { add(std::move(titles)); }

  void add(std::vector<std::string> cells);
  // A row of these members of an object: strings, numbers or null.
  void add_fields(json::Value object, std::initializer_list<std::string_view> names);

  [[nodiscard]] bool empty() const { return rows_.size() == 1; }

  // To standard output. On a terminal the last `text_columns` are cut to fit.
  void show(std::size_t text_columns = 1) const;

 private:
  std::vector<std::vector<std::string>> rows_;
  std::vector<std::size_t> widths_;
};

}  // namespace pillion::cli
