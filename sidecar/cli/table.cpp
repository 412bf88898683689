#include "sidecar/cli/table.h"

#include <algorithm>
#include <numeric>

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

void Table::show(std::size_t text_columns) const {
  constexpr std::size_t kGap = 2;
  constexpr std::size_t kNarrowest = 10;
  std::vector<std::size_t> widths = widths_;
  const std::size_t screen = terminal_width(stdout).value_or(SIZE_MAX);
  for (std::size_t used = std::accumulate(widths.begin(), widths.end(), kGap * (widths.size() - 1));
       used > screen; --used) {
    std::size_t& widest = *std::ranges::max_element(std::span(widths).last(text_columns));
    if (widest <= kNarrowest) break;
    --widest;
  }

  std::string text;
  for (const std::vector<std::string>& row : rows_) {
    for (std::size_t i = 0; i < row.size(); ++i) {
      const std::string cell = widths[i] < widths_[i] ? clipped(row[i], widths[i]) : row[i];
      text += cell;
      if (i + 1 < row.size()) text.append(widths[i] + kGap - width_of(cell), ' ');
    }
    text += '\n';
  }
  print(text);
}

}  // namespace pillion::cli
