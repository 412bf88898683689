#include "sidecar/cli/table.h"

#include <algorithm>

#include "sidecar/cli/terminal.h"

namespace pillion::cli {

void Table::add(std::vector<std::string> cells) {
  widths_.resize(cells.size());
  for (std::size_t i = 0; i < cells.size(); ++i) {
    cells[i] = cells[i].empty() ? "-" : printable(cells[i]);
    widths_[i] = std::max(widths_[i], width_of(cells[i]));
  }
  rows_.push_back(std::move(cells));
}

void Table::add_fields(json::Value object, std::initializer_list<std::string_view> names) {
  std::vector<std::string> cells(names.size());
  std::ranges::transform(names, cells.begin(), [&](std::string_view name) {
    const json::Value field = object.field(name);
    return field.is(json::Type::kNumber) ? std::string(field.text()) : field.string();
  });
  add(std::move(cells));
}

void Table::show() const {
  constexpr std::size_t kGap = 2;
  constexpr std::size_t kLeastRoom = 20;
  const std::optional<std::size_t> screen = terminal_width(stdout);
  std::string text;
  for (const std::vector<std::string>& row : rows_) {
    std::size_t used = 0;
    for (std::size_t i = 0; i + 1 < row.size(); ++i) {
      text.append(row[i]).append(widths_[i] + kGap - width_of(row[i]), ' ');
      used += widths_[i] + kGap;
    }
    text += screen ? clipped(row.back(), std::max(*screen, used + kLeastRoom) - used) : row.back();
    text += '\n';
  }
  print(text);
}

}  // namespace pillion::cli
