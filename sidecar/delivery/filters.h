#pragma once

#include <optional>
#include <span>
#include <string>

#include "components/base/settings.h"
#include "sidecar/delivery/parcel.h"
#include "sidecar/delivery/reply.h"
#include "sidecar/expr/cel/program.h"
#include "sidecar/expr/schema/schema.h"
#include "sidecar/expr/sql/filter.h"

namespace pillion::delivery {

// What a message must meet to reach the app: a subscription's filters, and then its schema.
class Filters {
 public:
  Filters() = default;
  // Reads its keys from `settings`, which hold `metadata`, and leaves any failure there.
  Filters(SettingsReader& settings, const Metadata& metadata, std::span<const std::string> folders);

  // Nothing if the message passes.
  [[nodiscard]] std::optional<Reply> check(const Parcel& parcel) const;

  [[nodiscard]] bool has_schema() const { return schema_.has_value(); }

 private:
  [[nodiscard]] Result<bool> matches(const Parcel& parcel) const;

  Metadata equalities_;
  std::optional<sql::Filter> sql_;
  std::optional<cel::Program> cel_;
  std::optional<schema::Schema> schema_;
};

}  // namespace pillion::delivery
