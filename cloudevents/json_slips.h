#pragma once

#include <cstddef>
#include <string_view>

namespace pillion::json {

// The common slip that explains why `text` stops being JSON at `offset`, such as a comment or
// another encoding; else `problem`.
[[gnu::cold, gnu::noinline]] std::string_view name_slip(std::string_view text, std::size_t offset,
                                                        std::string_view problem);

}  // namespace pillion::json
